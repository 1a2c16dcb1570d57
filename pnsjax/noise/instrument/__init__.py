"""What each detector does by itself, as its own record shows. `measuring` takes the steps in turn."""
