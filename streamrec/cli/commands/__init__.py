"""One module per command, named after it, with a click command or group called `command`.

`streamrec --help` imports them all, so each imports what is heavy inside its function.
"""
