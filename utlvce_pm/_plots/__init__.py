"""Pictures and the HTML report. They sit on top of the results."""
