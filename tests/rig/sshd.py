"""A real OpenSSH server on a machine of the rig, and the keys for it."""

from dataclasses import dataclass

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

_GENERATORS = {
    "ed25519": ed25519.Ed25519PrivateKey.generate,
    "ecdsa": lambda: ec.generate_private_key(ec.SECP256R1()),
    "rsa": lambda: rsa.generate_private_key(65537, 2048),
}


@dataclass(frozen=True)
class Key:
    private: str
    public: str


def new_key(kind="ed25519"):
    key, encoding = _GENERATORS[kind](), serialization.Encoding
    private = key.private_bytes(encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption())
    public = key.public_key().public_bytes(encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    return Key(private.decode(), public.decode())


def start_sshd(machine, host_keys, authorized, port=22, wrapper=()):
    """Serve any account to the `authorized` lines, and return once the server listens."""
    folder = f"/run/sshd-{port}"
    for number, key in enumerate(host_keys):
        machine.write(f"{folder}/key{number}", key.private)
    machine.write(f"{folder}/authorized", "\n".join(authorized) + "\n", 0o644)
    settings = [
        *(f"HostKey {folder}/key{number}" for number in range(len(host_keys))),
        f"Port {port}",
        f"PidFile {folder}/pid",
        f"AuthorizedKeysFile {folder}/authorized",
        f"SetEnv PATH={machine.environment['PATH']} LANG=C.UTF-8",
        "PasswordAuthentication no",
        "KbdInteractiveAuthentication no",
        "StrictModes no",
        "Subsystem sftp internal-sftp",
    ]
    machine.write(f"{folder}/config", "\n".join(settings) + "\n")
    command = [*wrapper, "/usr/sbin/sshd", "-D", "-e", "-f", f"{folder}/config"]
    _, wait = machine.daemon(command, machine.path(f"{folder}/pid").exists)
    wait()
