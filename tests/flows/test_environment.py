"""Proxies, logins, schedules, memory and the rules of other operating systems."""

import errno
import json
import socket
import socketserver
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path
from unittest import mock

import duckdb
import pandas as pd
import psutil
import pytest
from processes import alive, wait_for
from servers import free_port, serve as serve

from tailwatch.config import RefusalError, Settings
from tailwatch.flows._runtime.environment import exempt_this_machine
from tailwatch.tasks.base.remote import open_client

PROXY_VARIABLES = [f"{each}_proxy" for each in ("http", "https", "all", "no")]


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch, serve):
    for name in PROXY_VARIABLES:
        for spelling in (name, name.upper()):
            monkeypatch.setenv(spelling, "")  # so that it is restored, whoever sets it
            monkeypatch.delenv(spelling)


@pytest.mark.slow
@pytest.mark.parametrize(
    "way", ["python", pytest.param("command and its own server", marks=pytest.mark.soak)]
)
def test_a_proxy_carries_sources_and_webhooks_but_not_prefect(workspace, closes, serve, way):
    prices = workspace.write("A", closes[:302]).read_bytes()
    proxy, seen = serve(lambda request: (200, prices) if "127.1:" in request.path else (502, b""))
    # 127.1 is this machine too, but not by a name that is exempt, so it stands for a vendor.
    vendor = serve((404, b""))[0].replace("127.0.0.1", "127.1")
    workspace.configure(
        f'[sources.A]\nkind = "http"\nurl = "{vendor}/prices"\n[alerts]\nwebhook = "{vendor}/hook"'
    )
    env = {"HTTP_PROXY": proxy, "HTTPS_PROXY": proxy}
    if way == "python":
        script = (sys.executable, "-c", "from tailwatch.flows import nightly; nightly()")
        process = workspace.start(prefix=script, env=env)
    else:
        process = workspace.start("run", server=False, env=env)
    process.communicate(timeout=300)
    assert {request.path for request in seen} == {f"{vendor}/prices", f"{vendor}/hook"}
    assert (
        workspace.value("SELECT count(DISTINCT as_of) FROM forecasts WHERE model = 'ensemble'") == 2
    )
    assert workspace.value("SELECT bool_and(delivered_at IS NOT NULL) FROM alert_deliveries")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"NO_PROXY": ".firm, localhost"}, ".firm,localhost,127.0.0.1,::1"),
        ({"no_proxy": "*"}, "*"),
    ],
)
def test_the_users_exemptions_are_kept(monkeypatch, before, after):
    for name, value in {"HTTP_PROXY": "http://127.0.0.1:1", **before}.items():
        monkeypatch.setenv(name, value)
    exempt_this_machine()
    assert urllib.request.getproxies()["no"] == after


def test_the_system_proxy_of_windows_and_macos_stays_in_use(monkeypatch):
    def as_there():
        return urllib.request.getproxies_environment() or {"https": "http://127.0.0.1:1"}

    monkeypatch.setattr(urllib.request, "getproxies", as_there)
    exempt_this_machine()
    assert as_there() == {"https": "http://127.0.0.1:1", "no": "127.0.0.1,localhost,::1"}


def refusal_of_the_server(url, **settings):
    from prefect.settings import temporary_settings

    from tailwatch.flows._runtime.server import prefect_server

    with (
        temporary_settings({"PREFECT_API_URL": url, **settings}),
        pytest.raises(RefusalError) as refusal,
        prefect_server(),
    ):
        pass
    return str(refusal.value)


def test_a_wrong_login_is_one_message(serve):
    url, _ = serve(lambda request: (200, b"true") if "health" in request.path else (401, b"{}"))
    message = refusal_of_the_server(f"{url}/api", PREFECT_API_AUTH_STRING="risk:wr0ng")
    assert "refused the login. Check PREFECT_API_AUTH_STRING" in message and "wr0ng" not in message


def test_a_proxy_in_the_way_of_the_server_is_named(serve, monkeypatch):
    proxy, _ = serve((403, b""))
    monkeypatch.setenv("HTTP_PROXY", proxy)
    assert "NO_PROXY" in refusal_of_the_server(proxy.replace("127.0.0.1", "me:pw@127.1") + "/api")


def test_a_socks_proxy_works_or_is_one_message(api_url, monkeypatch):
    from tailwatch.flows._runtime.server import prefect_server

    monkeypatch.setenv("ALL_PROXY", f"socks4://127.0.0.1:{free_port()}")
    assert "socks5://HOST:PORT" in refusal_of_the_server(api_url)
    monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{free_port()}")
    with prefect_server() as url:
        assert url == api_url


def test_a_download_goes_through_a_socks_proxy(serve, monkeypatch):
    vendor, seen = serve((200, b"prices"))
    port, asked = int(vendor.rpartition(":")[2]), []

    class Socks5(socketserver.BaseRequestHandler):
        """RFC 1928 without a login, for one GET. Whatever is asked for, it relays to `vendor`."""

        def handle(self):
            self.request.recv(257)
            self.request.sendall(b"\5\0")
            asked.append(int.from_bytes(self.request.recv(262)[-2:]))
            self.request.sendall(b"\5\0\0\1" + bytes(6))
            with socket.create_connection(("127.0.0.1", port)) as onward:
                onward.sendall(self.request.recv(65536))
                while block := onward.recv(65536):
                    self.request.sendall(block)

    with socketserver.TCPServer(("127.0.0.1", 0), Socks5) as proxy:
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{proxy.server_address[1]}")
        with open_client(30) as client:
            assert client.get(vendor).content == b"prices"
    assert (asked, len(seen)) == ([port], 1)


def test_a_port_in_use_is_named():
    from tailwatch.flows._runtime.server import prefect_server, temporary_settings

    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        temporary_settings(restore_defaults=["PREFECT_API_URL"]),
        pytest.raises(RefusalError, match=r"in use.*schedule\.port"),
        prefect_server(taken.getsockname()[1]),
    ):
        pass


@pytest.mark.parametrize(
    ("cron", "time"),
    [("@daily", "00:00"), ("30 22 * * L5", "22:30"), ("30 22 * * 5L", None), ("0 0 30 2 *", None)],
)
def test_a_schedule_is_judged_by_the_parser_that_runs_it(cron, time):
    from tailwatch.flows._runtime.schedule import next_run

    schedule = Settings(schedule={"cron": cron, "timezone": "Asia/Tokyo"}).schedule
    if time:
        assert f"{next_run(schedule.cron, schedule.timezone):%H:%M%z}" == f"{time}+0900"
    else:
        with pytest.raises(RefusalError, match=r"schedule\.cron"):
            next_run(schedule.cron, schedule.timezone)


def command_after(preparation, *arguments, **options):
    script = f"import sys; from tailwatch.flows.cli import main; {preparation}; main()"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, **options
    )


@pytest.mark.parametrize(
    "error", [MemoryError(), duckdb.OutOfMemoryException(), OSError(errno.ENOMEM, "")], ids=repr
)
def test_any_command_that_runs_out_of_memory_gives_one_message(workspace, error):
    with mock.patch("tailwatch.tasks.store.open_published", side_effect=error):
        assert "too little memory" in workspace.command("sql", "FROM prices", status=1).stderr


@pytest.mark.slow
def test_a_users_commands_keep_to_the_file_rules_of_windows(workspace, closes):
    table = closes[:305].rename("close").rename_axis("date").to_frame()
    table.index += pd.Timestamp.today().normalize() - table.index[-1]
    table.to_excel(workspace.root / "A.xlsx")
    table.to_csv(workspace.root / "B.csv.zip")
    workspace.write("inbox/C", table["close"])
    workspace.configure('[sources.inbox]\nkind = "files"\npath = "inbox"')
    commands = [
        ["ingest", "A.xlsx", "--symbol", 'A:"1"?'],
        ["ingest", "*.zip"],
        ["run"],
        ["remove", "B"],
        ["report"],
        ["export"],
        ["export"],
        ["sql", "SELECT count(DISTINCT symbol) || ' symbols' FROM forecasts"],
    ]
    script = Path(__file__).parents[1] / "support" / "as_on_windows.py"
    prefix = (sys.executable, "-X", "warn_default_encoding", script)
    assert "2 symbols" in workspace.command(json.dumps(commands), prefix=prefix).stdout


@pytest.mark.slow
def test_redirected_output_is_utf8_on_windows(workspace, closes):
    workspace.load(**{"日経": closes[:5]})
    as_on_windows = (
        "import tailwatch.flows.cli as cli, types; sys.stdout.reconfigure(encoding='cp1252'); "
        "cli.sys = types.SimpleNamespace(platform='win32', stdout=sys.stdout, exit=sys.exit, "
        "argv=sys.argv)"
    )
    query = (
        "sql",
        "SELECT DISTINCT symbol FROM prices",
        "--format",
        "csv",
        "--dir",
        workspace.root,
    )
    assert command_after(as_on_windows, *query).stdout == "symbol\n日経\n".encode()


@pytest.mark.slow
def test_a_child_ends_with_its_parent_without_getppid_or_a_pipe():
    child = (
        "import os, sys, time; del os.getppid, os.read; "
        "from tailwatch.flows._runtime.workers import when_parent_ends; "
        "when_parent_ends(int(sys.argv[1]), lambda: os._exit(0)); "
        "print(os.getpid(), flush=True); time.sleep(300)"
    )
    parent = (
        "import os, subprocess as s, sys; "
        "s.run([sys.executable, '-c', sys.argv[1], str(os.getpid())], stdin=s.DEVNULL)"
    )
    with subprocess.Popen([sys.executable, "-c", parent, child], stdout=subprocess.PIPE) as process:
        orphan = psutil.Process(int(process.stdout.readline()))
        assert alive(orphan)
        process.kill()
    wait_for(lambda: not alive(orphan), 60)
