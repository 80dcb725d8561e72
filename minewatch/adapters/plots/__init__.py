"""Pictures, a file for each subject."""
