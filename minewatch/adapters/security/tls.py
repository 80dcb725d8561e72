"""Verified TLS from a section of the site file, and its failures in plain words."""

import ssl
from typing import NoReturn

from minewatch.adapters.security.secrets import readable
from minewatch.errors import InputError
from minewatch.settings.connections import Certificates, Http

NO_TLS = "the server does not answer in TLS: check the port"
# OpenSSL's X509_V_ERR codes.
_WRONG_NAME, _WRONG_TIME = (62, 64), (9, 10)
_OUR_CERTIFICATE = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "DECRYPT_ERROR")
_NOT_TLS_REASONS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG")


def client_context(settings: Certificates, section: str) -> ssl.SSLContext:
    """Trusts `ca_file` alone, or without one the system's authorities. Raises `InputError`."""
    authorities = settings.ca_file and readable(settings.ca_file, f"{section}.ca_file")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        if authorities:
            context.load_verify_locations(authorities)
        else:
            context.load_default_certs()
    except OSError:
        raise InputError(f"{section}.ca_file: {authorities} holds no certificate in PEM format") from None
    if settings.cert_file:
        _identify(context, settings, section)
    return context


def server_context(settings: Http) -> ssl.SSLContext | None:
    """None for a port without a certificate. Raises `InputError`."""
    if settings.cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    _identify(context, settings, "http")
    return context


def _identify(context: ssl.SSLContext, settings: Certificates | Http, section: str) -> None:
    assert settings.cert_file is not None
    certificate = readable(settings.cert_file, f"{section}.cert_file")
    key = readable(settings.key_file, f"{section}.key_file") if settings.key_file else certificate

    def no_passphrase() -> NoReturn:
        raise InputError(f"{section}.key_file: {key} has a passphrase: remove it with `openssl pkey`")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(certificate)
    except OSError:
        raise InputError(f"{section}.cert_file: {certificate} holds no certificate in PEM format") from None
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except OSError as error:
        reason = str(getattr(error, "reason", ""))
        cause = "holds no private key in PEM format"
        if "MISMATCH" in reason or "NO_CERTIFICATE_ASSIGNED" in reason:
            cause = f"is not the key of {certificate}"
        elif "TOO_SMALL" in reason or "TOO_WEAK" in reason:
            cause = "or its certificate is too weak: make new ones"
        raise InputError(f"{section}.key_file: {key} {cause}") from None


def explain(error: BaseException) -> str:
    """Why a connection failed, with the remedy if TLS is the cause."""
    if isinstance(error, ssl.SSLCertVerificationError):
        detail = error.verify_message.rstrip(".")
        if error.verify_code in _WRONG_NAME:
            return f"the server's certificate is for another host ({detail}): connect by a name that it lists"
        if error.verify_code in _WRONG_TIME:
            return f"the server's {detail}: check this computer's clock, or renew the certificate"
        return f"the server's certificate is not trusted ({detail}): set `ca_file` to the CA that signed it"
    if isinstance(error, ssl.SSLError):
        reason = str(getattr(error, "reason", None) or "")
        words = reason.lower().replace("_", " ")
        if "ALERT" in reason and any(part in reason for part in _OUR_CERTIFICATE):
            return f"the server wants a client certificate that it trusts ({words}): check `cert_file` and `key_file`"
        if reason in _NOT_TLS_REASONS or isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):
            return NO_TLS
        return f"TLS failed: {words or error}"
    return str(error) or "timed out"
