"""Makes a lab's overlay networks known on a Swarm worker, which hears of one only when a container there joins it."""

import contextlib
from collections.abc import Iterator

from orchestrator.runtimes import composition, engine
from orchestrator.topology import Topology


@contextlib.contextmanager
def known_here(topology: Topology, image: str) -> Iterator[None]:
    """Hold an idle container on those that this engine has not heard of. The Compose plugin would refuse them."""
    used = {interface.network for node in topology.nodes for interface in node.interfaces}
    names = {composition.network_name(topology.key, network) for network in used}
    with engine.connected() as client:
        unknown = sorted(names - {network["Name"] for network in client.networks()})
        if not unknown:
            yield
            return
        settings = client.create_host_config(network_mode=unknown[0], cap_drop=["ALL"], dns=["127.0.0.1"])
        idle = ["python3", "-S", "-c", "import signal; signal.pause()"]
        # It has the lab's label, so whatever fails from here on, `down` removes it.
        holder = client.create_container(image, idle, host_config=settings, labels={engine.LABEL: topology.key})
        for name in unknown[1:]:
            client.connect_container_to_network(holder, name)
        client.start(holder)
        yield
        client.remove_container(holder, force=True)
