"""The one way to run the controller on a channel source and judge the result, and the one closed loop."""
