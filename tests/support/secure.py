"""The real servers again, with TLS and logins."""

import base64
import json
import os
import ssl
import subprocess
import urllib.parse
import urllib.request

import trustme

from tests.support.servers import ROOT, InfluxDb, Server, find_program, free_port

SECRET = "Zq7-hush"
PASSWORD = f"{SECRET}-right"
LOGINS = ("minewatch", "S01", "clear", "control-room", "level-9")


def write_secrets(folder):
    """A CA, a server's and a client's certificate, a stranger's CA and certificate, and two passwords."""
    folder.mkdir(exist_ok=True)
    ours, other = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(folder / "ca.pem")
    other.cert_pem.write_to_path(folder / "other-ca.pem")
    for name, issuer in {"broker": ours, "client": ours, "stranger": other}.items():
        issued = issuer.issue_cert("127.0.0.1")
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    (folder / "password").write_text(f"{PASSWORD}\n")
    (folder / "wrong").write_text(f"{SECRET}-wrong\n")
    return folder


class SecureMosquitto(Server):
    """With the shipped configuration and rules, included as Debian includes them. `port` is the one with TLS."""

    def __init__(self, folder, secrets, client_certificates=False):
        self.port, self.plain_port = free_port(), free_port()
        super().__init__([find_program("mosquitto"), "-c", "mosquitto.conf"], folder)
        settings = (ROOT / "config/mosquitto-secure.conf").read_text()
        changes = {
            "listener 8883": f"listener {self.port} 127.0.0.1",
            "listener 1883 ": f"listener {self.plain_port} ",
            "/etc/mosquitto/certs": str(secrets),
            "/etc/mosquitto/minewatch.acl": str(ROOT / "config/mosquitto.acl"),
            "/etc/mosquitto": str(folder),
        }
        if client_certificates:
            changes |= {"#cafile": "cafile", "#require": "require"}
        for old, new in changes.items():
            assert old in settings
            settings = settings.replace(old, new)
        (folder / "conf.d").mkdir()
        (folder / "conf.d/minewatch.conf").write_text(settings)
        main = f"persistence true\npersistence_location {folder}/\ninclude_dir {folder}/conf.d\n"
        (folder / "mosquitto.conf").write_text("user root\n" * (os.geteuid() == 0) + main)
        (folder / "minewatch.passwd").write_text("".join(f"{name}:{PASSWORD}\n" for name in LOGINS))
        subprocess.run([find_program("mosquitto_passwd"), "-U", folder / "minewatch.passwd"], check=True)


class SecureInfluxDb(InfluxDb):
    """The login "minewatch" may write to the database "mine", and do nothing else."""

    def __init__(self, folder, secrets):
        super().__init__(folder)
        self.url = self.url.replace("http", "https")
        self._tls = ssl.create_default_context(cafile=secrets / "ca.pem")
        with (folder / "influxdb.conf").open("a") as file:
            file.write(
                f'auth-enabled = true\nhttps-enabled = true\nhttps-certificate = "{secrets}/broker.pem"\n'
                f'https-private-key = "{secrets}/broker.key"\n'
            )

    def __enter__(self):
        self.start()
        self.query("CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")
        self.query(f"CREATE DATABASE mine; CREATE USER minewatch WITH PASSWORD '{PASSWORD}'")
        self.query("GRANT WRITE ON mine TO minewatch")
        return self

    def query(self, text, database="mine"):
        body = urllib.parse.urlencode({"db": database, "q": text}).encode()
        login = {"Authorization": f"Basic {base64.b64encode(b'admin:admin').decode()}"}
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self._tls)
        )
        with opener.open(urllib.request.Request(f"{self.url}/query", body, login)) as reply:
            series = json.load(reply)["results"][0].get("series", [])
        return [dict(zip(s["columns"], row, strict=True)) for s in series for row in s.get("values", [])]
