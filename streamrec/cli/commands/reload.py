"""`streamrec reload`."""

import logging

import click

from streamrec.cli.options import endpoint_option
from streamrec.transport.control import request
from streamrec.transport.endpoints import Endpoints

log = logging.getLogger(__name__)


@click.command("reload")
@endpoint_option
def command(endpoints: Endpoints) -> None:
    """Have the daemon read its settings and their files again.

    If anything is wrong, it keeps the old ones.
    """
    for key in request(endpoints, "reload")["needs_restart"]:
        log.warning("`%s` changes only at a restart", key)
