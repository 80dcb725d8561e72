"""Read nodes over OPC UA."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from minewatch.adapters.plc.samples import PlcError, Sample, import_extra
from minewatch.adapters.security.secrets import read_secret, readable
from minewatch.errors import InputError
from minewatch.settings.plc import OpcNode, OpcUa

_POLICIES = {
    "basic256sha256": "Basic256Sha256",
    "aes128sha256rsaoaep": "Aes128Sha256RsaOaep",
    "aes256sha256rsapss": "Aes256Sha256RsaPss",
}
_REMEDIES = {
    "BadUserAccessDenied": "check `username` and `password_file`",
    "BadIdentityToken": "check `username` and `password_file`",
    "BadCertificate": "have the server trust `cert_file`",
    "BadSecurity": "check `policy`, and have the server trust `cert_file`",
    "No matching endpoints": "the server does not offer this security: check the certificates and `policy`",
}
# A server has few sessions to give, and frees one that was cut off only after this long.
_LEAST_SESSION_S = 30


class OpcUaPoller:
    """Raises `InputError` where asyncua is not installed, or a secret or a certificate cannot be read."""

    def __init__(self, settings: OpcUa) -> None:
        self._settings, self._library = settings, import_extra("asyncua", "opcua")
        self._password = read_secret(settings.password_file, "opcua.password_file")
        self._credentials = _Credentials(settings) if settings.cert_file else None
        self._client: Any = None
        self._nodes: dict[OpcNode, Any] = {}
        # It logs each failed attempt, where the link logs each change.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

    async def read(self) -> list[Sample]:
        try:
            if self._client is None:
                await self._connect()
            values = await self._client.read_attributes(self._nodes.values()) if self._nodes else []
            found = dict(zip(self._nodes, values, strict=True))
        # The library lets errors of sockets, of cryptography and of its own parser through, with no common class.
        except Exception as error:
            await self.close()
            raise PlcError(self._explained(error)) from error
        return [self._sample(node, found.get(node)) for node in self._settings.nodes]

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                async with asyncio.timeout(0.5):
                    await client.disconnect()
            with suppress(Exception):
                client.disconnect_socket()

    async def _connect(self) -> None:
        settings = self._settings
        self._client = client = self._library.Client(
            settings.url, timeout=settings.timeout_s, watchdog_intervall=max(settings.timeout_s, 5)
        )
        client.name = client.description = "minewatch"
        client.session_timeout = round(1000 * max(_LEAST_SESSION_S, 3 * settings.period_s))
        if settings.username:
            client.set_user(settings.username)
            client.set_password(self._password or "")
        if own := self._credentials:
            client.application_uri = own.application_uri
            policy = getattr(
                import_extra("asyncua.crypto.security_policies", "opcua"), f"SecurityPolicy{_POLICIES[settings.policy]}"
            )
            await client.set_security(policy, own.certificate, own.key, server_certificate=own.server_certificate)
        await client.connect()
        # A server may number its namespaces anew when it restarts.
        numbers = {f"nsu={uri}": f"ns={number}" for number, uri in enumerate(await client.get_namespace_array())}
        self._nodes = {}
        for node in settings.nodes:
            namespace, separator, rest = node.node.partition(";")
            with suppress(self._library.ua.UaStringParsingError):
                if not namespace.startswith("nsu=") or namespace in numbers:
                    self._nodes[node] = client.get_node(numbers.get(namespace, namespace) + separator + rest)

    def _sample(self, node: OpcNode, found: Any) -> Sample:
        if found is None:
            return Sample(node, None, f"the server has no namespace or node for {node.node}")
        if found.StatusCode and not found.StatusCode.is_good():
            return Sample(node, None, f"the server marks {node.node} as {found.StatusCode.name}")
        is_single = found.Value and found.Value.VariantType == self._library.ua.VariantType.Float
        return Sample.of(node, found.Value.Value if found.Value else None, single=bool(is_single))

    def _explained(self, error: Exception) -> str:
        text = str(error)[:200] or "it does not answer"
        remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in text), None)
        if remedy is None and self._credentials and not isinstance(error, ConnectionRefusedError):
            remedy = "if the server is running, check that it trusts `cert_file` and that `server_cert_file` is its own"
        return f"{text.partition(': http')[0].rstrip('.')}: {remedy}" if remedy else text


class _Credentials:
    """In DER, from files in PEM or DER. A server holds a client to the application URI in its certificate."""

    def __init__(self, settings: OpcUa) -> None:
        x509, formats = (
            import_extra(f"cryptography.{name}", "opcua") for name in ("x509", "hazmat.primitives.serialization")
        )

        def loaded(path: Path | None, key: str, from_pem: Any, from_der: Any, *arguments: None) -> Any:
            assert path is not None
            data = readable(path, f"opcua.{key}").read_bytes()
            try:
                return (from_pem if b"-----BEGIN" in data else from_der)(data, *arguments)
            except (ValueError, TypeError):
                what = "private key without a passphrase" if arguments else "certificate"
                raise InputError(f"opcua.{key}: {path} holds no {what}, in PEM or DER") from None

        certificates = x509.load_pem_x509_certificate, x509.load_der_x509_certificate
        own = loaded(settings.cert_file, "cert_file", *certificates)
        self.certificate = own.public_bytes(formats.Encoding.DER)
        self.server_certificate = loaded(settings.server_cert_file, "server_cert_file", *certificates).public_bytes(
            formats.Encoding.DER
        )
        key = loaded(settings.key_file, "key_file", formats.load_pem_private_key, formats.load_der_private_key, None)
        self.key = key.private_bytes(formats.Encoding.DER, formats.PrivateFormat.PKCS8, formats.NoEncryption())
        names = (each.value for each in own.extensions if isinstance(each.value, x509.SubjectAlternativeName))
        uris = [uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)]
        if not uris:
            raise InputError(f"opcua.cert_file: {settings.cert_file} needs a URI among its subject's alternative names")
        self.application_uri = uris[0]
