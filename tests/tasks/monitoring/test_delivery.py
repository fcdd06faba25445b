import datetime
import json
import logging
from unittest import mock

import pytest
import requests
from servers import serve as serve, waits as waits

from tailwatch.config import Settings
from tailwatch.tasks.monitoring.alerts import deliver_alerts, format_for
from tailwatch.tasks.store.alerts import Alert, add_alerts

OK = (200, b"ok")
DAY = datetime.date(2024, 3, 15)


@pytest.fixture
def store(empty_store):
    return empty_store


def queue(store, *symbols):
    alerts = [
        Alert("breach", f"{symbol}: the loss of 5% exceeded VaR of 3%", 1, symbol, "m", 0.99, DAY)
        for symbol in symbols
    ]
    add_alerts(store, alerts, ["webhook"])
    return [alert.message for alert in alerts]


def deliver(store, webhook, **keys):
    return deliver_alerts(store, Settings(alerts={"webhook": webhook, **keys}))


def bodies(seen):
    return [json.loads(request.body) for request in seen]


def undelivered(store):
    return store.value("SELECT count(*) FROM alert_deliveries WHERE delivered_at IS NULL")


def test_a_plain_webhook_gets_the_keys_of_the_first_release(store, serve):
    url, seen = serve(OK)
    [text] = queue(store, "S&P")
    for sent in (1, 0):
        outcome = deliver(store, url)
        assert (outcome.counts["alerts_sent"], outcome.failures) == (sent, {})
    expected = {"text": text, "message": text, "alert_id": 1, "kind": "breach", "run_id": 1}
    expected |= {"symbol": "S&P", "model": "m", "level": 0.99, "date": "2024-03-15"}
    assert bodies(seen)[0].items() >= expected.items() and len(seen) == 1


def test_passing_faults_are_retried_within_the_run(store, serve, waits):
    url, seen = serve((503, b""), "drop", "hang", OK)
    queue(store, "A")
    outcome = deliver(store, url, timeout_seconds=1.0)
    assert (outcome.failures, undelivered(store), len(seen), waits) == ({}, 0, 4, [1, 2, 4])


@pytest.mark.parametrize(
    ("reply", "requests", "said"),
    [
        ((500, b""), 12, "HTTP 500; tried 4 times"),
        ((404, b""), 3, "HTTP 404. Check alerts.webhook"),
        ((429, b""), 4, "set alerts.digest = true"),
        ((429, b"", ("Retry-After", "900")), 1, "a pause of 900 s"),
    ],
)
def test_what_stays_undelivered_is_a_failure_and_waits(store, serve, waits, reply, requests, said):
    url, seen = serve(reply)
    texts = queue(store, *"ABCDE")
    cause = deliver(store, url).failures["alerts"]
    assert cause.startswith("5 alerts did not reach the webhook") and said in cause
    assert len(seen) == requests
    url, seen = serve(OK)
    assert not deliver(store, url).failures
    assert sorted(body["text"] for body in bodies(seen)) == texts


def test_an_unset_variable_is_named(store, monkeypatch):
    monkeypatch.delenv("HOOK", raising=False)
    queue(store, *"ABCDE")
    assert "variable HOOK is not set" in deliver(store, "${HOOK}").failures["alerts"]
    assert store.value("SELECT count(*) FROM alert_deliveries WHERE error LIKE '%HOOK%'") == 5


def test_a_hundred_alerts_reach_a_service_that_takes_one_a_second(store, serve, waits):
    accepted, early = {}, []

    def reply(request):
        now = sum(waits)
        if now in accepted:
            early.append(now)
            return 429, b"rate_limited", ("Retry-After", "1")
        accepted[now] = json.loads(request.body)["text"]
        return OK

    texts = queue(store, *(f"S{number}" for number in range(100)))
    outcome = deliver(store, serve(reply)[0], format="slack", backoff_seconds=0.0)
    assert (outcome.failures, list(accepted.values())) == ({}, texts)
    assert len(early) == len(set(early)) == 99


def card_text(body):
    [attachment] = body["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert (body["type"], attachment["content"]["type"]) == ("message", "AdaptiveCard")
    return "\n".join(block["inlines"][0]["text"] for block in attachment["content"]["body"])


SHOWN = {
    "json": lambda body: body["text"],
    "slack": lambda body: body["text"],
    "discord": lambda body: body["content"],
    "teams": card_text,
}


@pytest.mark.parametrize(
    ("form", "count"), [("json", 1), ("slack", 2), ("discord", 2), ("teams", 2)]
)
def test_a_digest_holds_each_alert_once_in_messages_that_fit(store, serve, form, count):
    url, seen = serve(OK)
    texts = queue(store, *(f"S{number}" for number in range(100)))
    assert deliver(store, url, format=form, digest=True).counts["alerts_sent"] == 100
    shown = [SHOWN[form](body) for body in bodies(seen)]
    assert [line for text in shown for line in text.splitlines()[1:]] == texts
    assert len(shown) == count and undelivered(store) == 0
    if form == "discord":
        assert max(map(len, shown)) <= 2000
    if form == "json":
        assert [each["alert_id"] for each in bodies(seen)[0]["alerts"]] == list(range(1, 101))


@pytest.mark.parametrize(
    ("form", "shown"),
    [("slack", "&lt;!here&gt; *A*"), ("discord", r"\<!here> \*A\*"), ("teams", "<!here> *A*")],
)
def test_a_symbol_is_not_taken_for_markup(store, serve, form, shown):
    url, seen = serve(OK)
    queue(store, "<!here> *A*")
    deliver(store, url, format=form)
    assert SHOWN[form](bodies(seen)[0]).startswith(shown)


def test_the_format_follows_from_the_host():
    hosts = {
        "hooks.slack.com": "slack",
        "discord.com": "discord",
        "firm.webhook.office.com": "teams",
        "prod-1.westeurope.logic.azure.com:443": "teams",
        "prod-1.usgovtexas.logic.azure.us:443": "teams",
        "a.b.environment.api.gov.powerplatform.microsoft.us": "teams",
        "hooks.slack.com.example.com": "json",
    }
    assert {host: format_for(f"https://{host}/x") for host in hosts} == hosts


@pytest.mark.parametrize("address", ["{url}/s3cret", "{url}:x/s3cret", "s3cret", "http://[s3cret"])
def test_the_address_is_neither_stored_nor_logged(store, serve, monkeypatch, caplog, address):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("HOOK", address.format(url=serve((403, b"no such hook s3cret"))[0]))
    queue(store, "A")
    outcome = deliver(store, "${HOOK}")
    assert "alerts.webhook" in outcome.failures["alerts"]
    assert "s3cret" not in f"{outcome} {store.rows('FROM alert_deliveries')} {caplog.text}"


@pytest.fixture
def through_block(store):
    """Deliver a digest through a real block, and return the JSON that it would have posted."""
    from prefect.blocks import core, notifications

    def deliver_to(kind, symbols, **fields):
        alerts = [
            Alert(
                "breach",
                f"{name}: the loss of 5.12% on {DAY} exceeded VaR of 3.05% (0.99 m)",
                1,
                name,
            )
            for name in symbols
        ]
        add_alerts(store, alerts, ["block"])
        reply = requests.Response()
        reply.status_code, reply._content = 200, b"{}"
        with (
            mock.patch.object(core.Block, "load", lambda _: getattr(notifications, kind)(**fields)),
            mock.patch.object(requests.Session, "send", return_value=reply) as send,
            mock.patch("time.sleep"),
        ):
            outcome = deliver_alerts(store, Settings(alerts={"block": "a/b", "digest": True}))
        assert (outcome.failures, undelivered(store)) == ({}, 0)
        return [json.loads(call.args[0].body) for call in send.call_args_list]

    return deliver_to


FORTY = ["<b>@everyone</b>", *(f"SYMBOL{number}" for number in range(39))]


def test_a_digest_fits_a_discord_block_and_mentions_nobody(through_block):
    sent = through_block("DiscordWebhook", FORTY, webhook_id="1", webhook_token="t")
    texts = [each["content"] for each in sent]
    assert len(texts) == 2 and max(map(len, texts)) <= 2000
    assert "".join(texts).count("exceeded VaR") == 40 and "@everyone" not in "".join(texts)


def test_an_email_has_a_paragraph_for_each_alert(through_block):
    fields = {"api_key": "k", "sender_email": "a@example.com", "to_emails": ["b@example.com"]}
    text = "".join(
        it["content"][0]["value"] for it in through_block("SendgridEmail", FORTY, **fields)
    )
    assert text.count("<p>") == 40 and text.startswith("<p>&lt;b&gt;@everyone&lt;/b&gt;: the loss")


def test_a_page_names_the_symbols(through_block):
    [sent] = through_block("PagerDutyWebHook", FORTY[1:], integration_key="i", api_key="k")
    summary = sent["payload"]["summary"].strip()
    assert summary == "tailwatch: 39 alerts: SYMBOL0, SYMBOL1, SYMBOL2 and 36 more"
    assert json.dumps(sent["payload"]["custom_details"]).count("exceeded VaR") == 39
