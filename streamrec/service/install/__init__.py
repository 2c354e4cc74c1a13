"""Setting streamrec up: the first configuration, the systemd units and the doctor."""
