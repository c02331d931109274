"""Run on the rig's laptop: `client.py DESTINATION COMMAND...` attaches to the command as `orchestrate exec` does."""

import sys

from orchestrator.errors import LabError
from orchestrator.remote.ssh import Connection

if __name__ == "__main__":
    try:
        with Connection("rack", sys.argv[1]) as connection:
            sys.exit(connection.run_attached(sys.argv[2:]))
    except LabError as error:
        print(error, file=sys.stderr)
        sys.exit(3)
    except KeyboardInterrupt:
        sys.exit(130)
