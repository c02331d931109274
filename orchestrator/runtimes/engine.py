"""The connection to this machine's Docker engine, and the label on all that we make there."""

import contextlib
from collections.abc import Iterator

import docker
import requests

from orchestrator.errors import LabError

LABEL = "org.upflab.lab"


@contextlib.contextmanager
def connected() -> Iterator[docker.APIClient]:
    """Yield the SDK's low-level client. Whatever the engine refuses becomes a LabError."""
    try:
        client = docker.from_env(timeout=300, max_pool_size=32).api
    except docker.errors.DockerException as error:
        cause = "this user may not use it" if "Permission" in str(error) else "it does not answer"
        raise LabError(f"the Docker engine is out of reach: {cause}") from None
    try:
        yield client
    except docker.errors.APIError as error:
        raise LabError(f"Docker refused: {error.explanation}") from None
    except docker.errors.DockerException as error:
        raise LabError(f"Docker failed: {error}") from None
    except requests.RequestException:
        raise LabError("the Docker engine stopped answering; restart it, then run `orchestrate down`") from None
    finally:
        client.close()


def safe_parallelism(client: docker.APIClient) -> int:
    """Return how many containers to remove at once. Engine 20.10 can deadlock when many leave a network together."""
    return 1 if client.version()["Version"].startswith(("19.", "20.")) else 8


def labelled(key: str | None = None) -> dict[str, str]:
    """Return the filter for one lab's objects, or for those of every lab."""
    return {"label": f"{LABEL}={key}" if key else LABEL}
