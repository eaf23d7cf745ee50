"""A folder of credentials. Users can be added to it, and no secret in it is ever replaced."""

import contextlib
import os
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...protocol._limits import NAME_RULE, is_name
from .authority import Authority, Pair, covers
from .mosquitto import access_rules, configuration, password_line

LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")

_PARAGRAPH = re.compile(r"^user (\S+)\n(?:topic .*\n?)*", re.MULTILINE)


class Issued(NamedTuple):
    """The users that are new, and those whose rules were brought up to date."""

    added: list[str]
    upgraded: list[str]


def issue(
    out: Path,
    feeder: str,
    ev_ids: Sequence[str],
    hosts: Sequence[str],
    days: int,
    broker_dir: Path | None,
) -> Issued:
    """Write the credentials that `out` lacks, and upgrade the feeder's earlier rules.

    `hosts` are the broker's names, and `days` is how long certificates last. `broker_dir` is where
    the broker will find its files, by default `out/broker`.
    """
    for name in (feeder, f"{feeder}-observer", f"{feeder}-operator", *ev_ids):
        if not is_name(name):
            raise InputError(f"the id {name!r} is not {NAME_RULE}")
    rules, acl, upgrades = access_rules(feeder, ev_ids), "", dict[str, str]()
    try:
        if out.exists() and any(out.iterdir()):
            authority, files = _reopen(out, hosts), dict[str, str]()
            acl = (out / "broker/acl").read_text(encoding="utf-8")
            everyone = [*ev_ids, *_earlier_evs(feeder, acl)]
            rules, upgrades = _new_and_outdated(
                access_rules(feeder, everyone), access_rules(feeder, everyone, earlier=True), acl
            )
        else:
            authority = Authority.new()
            installed = (broker_dir or out / "broker").absolute()
            files = _broker_files(authority, hosts or LOCAL_HOSTS, days, installed)
        passwords = {user: secrets.token_urlsafe(24) for user in rules}
        for user, password in passwords.items():
            files[f"users/{user}.password"] = password + "\n"
            files[f"users/{user}.crt"], files[f"users/{user}.key"] = authority.client(user, days)
        if taken := [name for name in files if (out / name).exists()]:
            raise InputError(f"{out / taken[0]} exists, and is never overwritten: remove it first")

        if upgrades:
            upgraded = _PARAGRAPH.sub(lambda found: upgrades.get(found[1], found[0]), acl)
            _replace(out / "broker/acl", upgraded)
        lines = (password_line(user, password) for user, password in passwords.items())
        endings = {"broker/passwords": "".join(lines), "broker/acl": "".join(rules.values())}
        _add_all(out, files, endings)
    except OSError as error:
        raise InputError(f"cannot use {error.filename or out}: {error.strerror}") from None
    return Issued(list(rules), list(upgrades))


def _broker_files(
    authority: Authority, hosts: Sequence[str], days: int, installed: Path
) -> dict[str, str]:
    server = authority.server(hosts, days)
    return {
        ".gitignore": "*\n",
        "ca.crt": authority.pair.certificate,
        "ca.key": authority.pair.key,
        "broker/ca.crt": authority.pair.certificate,
        "broker/server.crt": server.certificate,
        "broker/server.key": server.key,
        "broker/mosquitto.conf": configuration(installed),
    }


def _reopen(out: Path, hosts: Sequence[str]) -> Authority:
    try:
        authority = Authority(
            Pair(*((out / name).read_text("utf-8") for name in ("ca.crt", "ca.key")))
        )
    except (FileNotFoundError, ValueError, TypeError):
        raise InputError(
            f"{out} is not empty, and has no usable ca.crt and ca.key: choose another --out"
        ) from None
    for host in hosts:
        if not covers((out / "broker/server.crt").read_text("utf-8"), host):
            raise InputError(
                f"the broker in {out} is not certified as {host}: choose another --out"
            )
    return authority


def _earlier_evs(feeder: str, acl: str) -> list[str]:
    """The feeder's EVs whose rules are as an earlier release wrote them."""
    known = {found[1]: found[0].strip() for found in _PARAGRAPH.finditer(acl)}
    roles = access_rules(feeder, ())
    earlier = access_rules(feeder, [user for user in known if user not in roles], earlier=True)
    return [user for user in known if user not in roles and known[user] == earlier[user].strip()]


def _new_and_outdated(
    rules: dict[str, str], earlier: dict[str, str], acl: str
) -> tuple[dict[str, str], dict[str, str]]:
    """The paragraphs to append, and those to replace. One edited by hand is never widened."""
    known = {found[1]: found[0].strip() for found in _PARAGRAPH.finditer(acl)}
    outdated: dict[str, str] = {}
    for user, own in rules.items():
        if user in known and known[user] != own.strip():
            if known[user] != earlier.get(user, "").strip():
                raise InputError(
                    f"the user {user} already has another role or feeder, or edited rules"
                )
            outdated[user] = own.strip() + "\n"
    return {user: own for user, own in rules.items() if user not in known}, outdated


def _add_all(out: Path, files: dict[str, str], endings: dict[str, str]) -> None:
    """Create the `files` and append the `endings`, or leave `out` as it was.

    A user that is only half written, as on a full disk, could never be issued again.
    """
    with contextlib.ExitStack() as undo:
        for folder in (out, out / "broker", out / "users"):
            if not folder.exists():
                folder.mkdir(0o700, parents=True)
                undo.callback(folder.rmdir)
        for name, text in (files | endings).items():
            path = out / name
            if name in endings and path.exists():
                undo.callback(os.truncate, path, path.stat().st_size)
            elif not path.exists():
                undo.callback(path.unlink, missing_ok=True)
            _write(path, text, "a" if name in endings else "x")
        undo.pop_all()


def _replace(path: Path, text: str) -> None:
    """All at once, and with the same owner and mode, so that the broker can always read it."""
    fresh, was = path.with_suffix(".new"), path.stat()
    try:
        _write(fresh, text, "w")
        fresh.chmod(was.st_mode)
        if (fresh.stat().st_uid, fresh.stat().st_gid) != (was.st_uid, was.st_gid):
            os.chown(fresh, was.st_uid, was.st_gid)
        fresh.replace(path)
    finally:
        fresh.unlink(missing_ok=True)


def _write(path: Path, text: str, mode: str) -> None:
    # The mode is set at creation, so a secret is never readable by others, even briefly.
    permissions = 0o644 if path.suffix in (".crt", ".conf") else 0o600

    def opener(name: str, flags: int) -> int:
        return os.open(name, flags, permissions)

    if mode == "a" and path.exists() and path.read_bytes()[-1:] not in (b"", b"\n"):
        text = "\n" + text  # an editor dropped the last line's end
    with open(path, mode, encoding="utf-8", opener=opener) as file:
        file.write(text)
