"""deploy/compose.yaml as it ships, under a name and on host ports of its own."""

from __future__ import annotations

import json
import shutil
import subprocess
import uuid
from typing import Any

from .client import LOOPBACK, Client
from .ports import Ports
from .process import ROOT, STATIC_BATON, run, run_baton
from .tls import Certificates, TlsClient
from .waiting import wait_for

GROUP = "mymaster"
NODES = ["node-1", "node-2", "node-3"]
SENTINELS = ["sentinel-1", "sentinel-2", "sentinel-3"]


def docker_is_running() -> bool:
    docker = shutil.which("docker")
    return bool(docker) and _succeeds("docker", "info")


def _succeeds(*argv: str) -> bool:
    return subprocess.run(argv, capture_output=True, check=False).returncode == 0


class Compose:
    """It is up inside a `with` block, and calling it runs a Compose command."""

    def __init__(self, *files: str, secrets: tuple[str, Certificates] | None = None) -> None:
        """`files` go after compose.yaml. `secrets` are the password and certificates that
        compose.secure.yaml asks for."""
        self._secrets = secrets
        self.project = f"baton-test-{uuid.uuid4().hex[:8]}"
        self.image = f"{self.project}:latest"
        self.network = f"{self.project}_default"
        self._claims = Ports()
        self.ports = {service: self._claims.take() for service in NODES + SENTINELS}
        self.sentinel_ports = [self.ports[service] for service in SENTINELS]
        self._env = {"BATON_IMAGE": self.image, "BATON_STATIC_BIN": str(STATIC_BATON)}
        for service, port in self.ports.items():
            self._env[f"{service.upper().replace('-', '_')}_PORT"] = str(port)
        self._files = [f"--file={ROOT}/deploy/{file}" for file in ("compose.yaml", *files)]
        if secrets:
            password, certificates = secrets
            self._env |= {"BATON_PASSWORD": password, "BATON_TLS_DIR": str(certificates.folder)}
            self._env |= certificates.env
        has_plugin = _succeeds("docker", "compose", "version")
        self._program = ["docker", "compose"] if has_plugin else ["docker-compose"]

    def __call__(self, *args: object) -> str:
        return run(*self._program, *self._files, "-p", self.project, *args, env=self._env)

    def __enter__(self) -> Compose:
        run(ROOT / "deploy/build-image", env=self._env)
        try:
            self("up", "--detach")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, failure: object = None, *_: object) -> None:
        if failure:
            print(self.logs())
        self("down", "--volumes", "--timeout", 0)
        run("docker", "image", "rm", self.image)
        self._claims.release()

    def logs(self) -> str:
        return self("logs", "--no-color", "--tail", 40)

    def container(self, service: str) -> str:
        labels = [f"project={self.project}", f"service={service}"]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "--all", "--quiet", *filters).strip()

    def docker(self, *command: object, service: str) -> None:
        run("docker", *command, self.container(service))

    def inspect(self, service: str) -> Any:
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def ip(self, service: str) -> str:
        address: str = self.inspect(service)["NetworkSettings"]["Networks"][self.network]["IPAddress"]
        return address

    def client(self, service: str) -> Client:
        """A connection through the published port."""
        if not self._secrets:
            return Client(self.ports[service])
        password, certificates = self._secrets
        return TlsClient(self.ports[service], certificates.context(certificates), password)

    def redis_cli_inside(self, *args: object) -> list[str]:
        """The lines printed by the host's redis-cli, run in a container on the network."""
        mounts = [f"--volume={path}:{path}:ro" for path in ("/usr", "/lib", "/lib64")]
        options = ["--rm", f"--network={self.network}", "--dns=127.0.0.1", *mounts]
        entry = "--entrypoint=/usr/bin/redis-cli"
        return run("docker", "run", *options, entry, self.image, *args).split()

    def wait_healthy(self, service: str) -> None:
        health = lambda: self.inspect(service)["State"]["Health"]["Status"]
        wait_for(f"{service} to be healthy", lambda: health() == "healthy")

    def wait_settled(self) -> str:
        """Waits until every sentinel sees all three nodes in sync, and returns the primary."""

        def primary_by(port: int) -> str | None:
            done = run_baton("status", "--json", "--sentinel", f"{LOOPBACK}:{port}", env=self._env)
            if done.returncode != 0:
                raise ConnectionError(done.stdout + done.stderr)
            primary, *replicas = json.loads(done.stdout)["groups"][0]["nodes"]
            ready = [it["in_sync"] and it["link_up"] and it["health"] == "up" for it in replicas]
            return primary["address"].partition(":")[0] if ready == [True, True] else None

        def agreed() -> str | None:
            primaries = set(map(primary_by, self.sentinel_ports))
            return primaries.pop() if len(primaries) == 1 else None

        return wait_for("the group to settle", agreed)
