"""Telling network addresses from names, without asking a name server."""

import ipaddress

LOOPBACK = "127.0.0.1"


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    return host == "localhost" or bool((address := ip_address(host)) and address.is_loopback)
