// The first screen: tomorrow's risk, breaches, zones and data to check.

const LIMIT_EXCEEDED = "limit exceeded";
// States that tell of no fault in the data.
const PLAIN_STATES = ["retired", "sold", "stand-in"];
const active = report.symbols.filter((row) => row.concerns[0]?.[0] !== "retired");
const knownDays = report.symbols.map((row) => row.lastDay).filter((day) => day != null);
const newestDay = knownDays.length ? knownDays.reduce((a, b) => Math.max(a, b)) : null;
const hasMoney = report.symbols.some((row) => Object.values(row.levels).some((at) => at.money));
// `report --as-of` gives a page byte for byte, so only its name can tell that it is from the archive.
const isArchived = /as-of-[\d-]+issue-\d+\.html$/.test(location.pathname);
const listing = { filter: "", column: hasMoney ? "VaR in money" : "VaR", descending: true };

const isRecent = (day) => day > newestDay - report.breachDays;
const zonesOf = (row, level) => row.zones[level] ?? [];
const headlineZone = (row, level) => zonesOf(row, level).find(([model]) => model === row.model)?.[1];
const zoneBadge = ([zone, hits, days, missing]) =>
  badge(zone === "inconclusive" ? "yellow" : zone, `${zone} · ${hits}${days < 250 ? ` in ${days}` : ""}${missing ? ` + ${missing} missing` : ""}`, `${count(hits, "breach", "breaches")} in ${days} days`);
const symbolLink = (row) => html("a", { href: address({ symbol: row.symbol }), title: row.symbol, class: "name", onclick: goToSymbol }, row.symbol);

const needsAction = (row) => row.concerns.some(([, , urgent]) => urgent);
const concernBadge = ([state, message, urgent]) =>
  badge(urgent || state === LIMIT_EXCEEDED || state === "red" ? "red" : PLAIN_STATES.includes(state) ? "plain" : "yellow", state, message);
const caveatLine = (concern) => html("p", { class: "caveat" }, concernBadge(concern), " ", concern[1]);
const onFallback = (row) => row.model !== report.headline && !row.desk;
const fallbackBadge = (row) => onFallback(row) && badge("plain", "stand-in", `${row.model} stands in until there is enough history for ${report.headline}`);

// A figure in the unit of its series, which for a book is its currency.
const figureIn = (row, value) => (row?.book || row?.desk ? money(value) : inUnit(value, row?.unit));
const amount = (row, value) => figureIn(row, value) + (row?.book?.currency && Number.isFinite(value) ? ` ${row.book.currency}` : "");
const ofValue = (book, value) => book?.net_value > 0 && Number.isFinite(value) && html("span", { class: "muted of-value", title: "As a share of the book's value" }, ` ${percent(value / book.net_value, 2)}`);

function problemBadge({ concerns, issues }) {
  const gravest = concerns.find(([state]) => state !== "stand-in");
  if (gravest) return concernBadge(gravest);
  return issues.length > 0 && badge("yellow", "check data", issues.map(([, , detail]) => detail).join("\n"));
}

// A forecast from before the newest close is not tomorrow's, and is never shown as if it were.
const tomorrow = (row, level) => (row.levels[level]?.current ? row.levels[level] : undefined);

const ahead = (row, level, days) => tomorrow(row, level) && row.horizons.find((each) => each.horizon === days && each.level === +level);

// Figures in a series' own unit cannot be ranked among percentages.
const comparable = (row, value) => (row.unit === "log" ? value : undefined);

function recentBreaches(level) {
  return active
    .flatMap((row) => (row.levels[level]?.breaches ?? []).map(([day, loss, limit]) => ({ row, day, loss, limit })))
    .filter(({ day }) => isRecent(day))
    .sort((a, b) => b.day - a.day || b.loss / b.limit - a.loss / a.limit);
}

function outsideGreen(level) {
  const weight = ({ row, model, zone }) => 2 * (model === row.model) + (zone[0] === "red");
  return active
    .flatMap((row) => zonesOf(row, level).map(([model, zone]) => ({ row, model, zone })))
    .filter(({ zone }) => zone[0] !== "green")
    .sort((a, b) => weight(b) - weight(a) || b.zone[1] - a.zone[1]);
}

function findings() {
  const finding = (row, [date, kind, detail]) => ({ row, kind: kind.replaceAll("_", " "), text: [date, detail].filter(Boolean).join(": ") });
  return [
    ...active
      .flatMap((row) => row.concerns.map(([kind, text, urgent]) => ({ row, kind, text, urgent })))
      .filter(({ kind }) => ![LIMIT_EXCEEDED, "red", "yellow"].includes(kind) && !PLAIN_STATES.includes(kind))
      .sort((a, b) => b.urgent - a.urgent),
    ...active.flatMap((row) => row.issues.map((issue) => finding(row, issue))),
    ...report.otherIssues.map(([name, ...issue]) => ({ ...finding(null, issue), name })),
  ];
}

function banners() {
  const states = new Map();
  for (const row of active.filter(needsAction)) states.set(row.concerns[0][0], 1 + (states.get(row.concerns[0][0]) ?? 0));
  let age = 0;
  for (let day = Math.floor(Date.parse(report.written) / DAY) + 1; day <= Date.now() / DAY; day++) {
    age += (day + 3) % 7 < 5;
  }
  return [
    !isArchived && !report.today && age > report.staleAfterWeekdays && `This page was written ${count(age, "weekday")} ago. Check that the nightly run still works.`,
    ...report.problems.map((text) => `Unhealthy: ${text}`),
    states.size > 0 && `Unhealthy: ${[...states].map(([state, n]) => `${state} (${count(n, "symbol")})`).join(", ")}. “Data to check” says what to do.`,
    ...active.flatMap((row) => row.concerns.filter(([state]) => state === LIMIT_EXCEEDED).map(([, text]) => `Limit exceeded in ${row.symbol}: ${text}.`)),
  ].map((text) => text && html("p", { class: "banner" }, text));
}

// Text between backticks is something to type.
const notice = (id, title, text) =>
  html("p", { class: "notice", id }, html("b", {}, title), " ", text.split("`").map((part, i) => (i % 2 ? html("code", {}, part) : part)));

function tiles(level, breaches, zones, toCheck) {
  const tile = (id, tone, title, value, note) =>
    html("div", { class: `tile ${tone}`, id }, html("h2", {}, title), html("strong", {}, value), html("p", {}, note));
  const current = active.filter((row) => tomorrow(row, level));
  const ranked = current.length === 1 ? current : current.filter((row) => row.unit === "log");
  const largest = ranked.reduce((a, b) => (a?.levels[level].var >= b.levels[level].var ? a : b), null);
  const checked = active.filter((row) => row.levels[level]?.checked && isRecent(row.lastDay)).length;
  const latest = breaches.filter(({ row, day }) => day === row.lastDay).length;
  const judged = active.filter((row) => headlineZone(row, level)).length;
  const own = zones.filter(({ row, model }) => model === row.model);
  const red = own.filter(({ zone }) => zone[0] === "red").length;
  const troubled = new Set(toCheck.map(({ row, name }) => row?.symbol ?? name)).size;
  const urgent = active.filter(needsAction).length;
  const rest = (n, text) => (n ? `; ${number(n)} ${text}` : "");
  return html(
    "div", { class: "tiles" },
    tile("largest", "plain", `Highest ${levelName(level)} VaR`, amount(largest, largest?.levels[level].var),
      largest ? `${largest.symbol}, with ES ${amount(largest, largest.levels[level].es)}${largest.concerns.length ? ` (${largest.concerns[0][0]})` : ""}`
        : current.length ? "the series are in their own units" : "no current forecast"),
    tile("breach-count", latest ? "red" : checked ? "green" : "plain", "Breaches at the last close", checked ? number(latest) : NONE,
      `of ${count(checked, "symbol")}${rest(active.length - checked, "not checked")}${rest(breaches.length - latest, "earlier in the week")}`),
    tile("zone-count", red ? "red" : own.length ? "yellow" : judged ? "green" : "plain", "Outside the green zone", judged ? number(own.length) : NONE,
      `of ${count(judged, "symbol")}${rest(red, "red")}${rest(zones.length - own.length, "more cases in other models")}`),
    tile("data-count", urgent ? "red" : troubled ? "yellow" : active.length ? "green" : "plain", "Stale or suspect data", number(troubled),
      `of ${count(active.length, "symbol")}${rest(urgent, "to act on")}`),
  );
}

function forecastCard({ level }) {
  const at = (row) => tomorrow(row, level);
  const change = (row) => (at(row)?.previous > 0 ? at(row).var / at(row).previous - 1 : null);
  const breached = (row) => row.levels[level]?.breaches.some(([day]) => day === row.lastDay);
  // heading, value to sort by, cell
  const columns = [
    ["Symbol", (row) => row.symbol, (row) => cell(symbolLink(row), row.book?.currency && muted(` in ${row.book.currency}`), " ", fallbackBadge(row), " ", problemBadge(row))],
    ["As of", (row) => row.lastDay, (row) => cell(muted(isoDate(row.lastDay)))],
    ["VaR", (row) => comparable(row, at(row)?.var), (row) => figure(html("b", {}, figureIn(row, at(row)?.var)), ofValue(row.book, at(row)?.var))],
    ["ES", (row) => comparable(row, at(row)?.es), (row) => figure(figureIn(row, at(row)?.es))],
    ...report.horizons.map((days) =>
      [`${days}-day VaR`, (row) => comparable(row, ahead(row, level, days)?.var), (row) => figure(figureIn(row, ahead(row, level, days)?.var), ofValue(row.book, ahead(row, level, days)?.var))]),
    hasMoney && ["VaR in money", (row) => at(row)?.money?.[1], (row) => figure(html("b", {}, money(at(row)?.money?.[1])))],
    hasMoney && ["ES in money", (row) => at(row)?.money?.[2], (row) => figure(money(at(row)?.money?.[2]))],
    ["VaR trend", change, (row) => figure(at(row) && sparkline(at(row).trend), html("span", { class: "change muted", title: "Relative change from the previous forecast" }, signed(percent(change(row), 0))))],
    ["Last loss", (row) => comparable(row, row.lastLoss), (row) => figure(breached(row) ? badge("red", figureIn(row, row.lastLoss), "Above VaR") : figureIn(row, row.lastLoss))],
    ["Zone", (row) => headlineZone(row, level)?.[1], (row) => figure(headlineZone(row, level) ? zoneBadge(headlineZone(row, level)) : NONE)],
  ].filter(Boolean);
  const holder = html("div", { class: "scroll" });
  const sortBy = (name) => {
    listing.descending = listing.column === name ? !listing.descending : name !== "Symbol";
    listing.column = name;
    fill();
  };
  function fill() {
    const value = columns.find(([name]) => name === listing.column)[1];
    const direction = listing.descending ? -1 : 1;
    const rows = report.symbols
      .filter((row) => row.symbol.toLowerCase().includes(listing.filter.toLowerCase()))
      .sort((a, b) => !a.book - !b.book || (value(a) == null) - (value(b) == null) || direction * ((value(a) > value(b)) - (value(a) < value(b))));
    const heading = ([name], index) =>
      html("th", { class: index > 1 && "figure", "aria-sort": name === listing.column && (listing.descending ? "descending" : "ascending") },
        html("button", { onclick: () => sortBy(name) }, name));
    const line = (row) => html("tr", { "data-symbol": row.symbol, class: row.symbol === shown.symbol && "chosen" }, columns.map((column) => column[2](row)));
    const head = html("thead", {}, html("tr", {}, columns.map(heading)));
    holder.replaceChildren(rows.length ? html("table", {}, head, longBody(rows, line)) : empty("No symbol to show."));
  }
  const oninput = (event) => {
    listing.filter = event.target.value;
    fill();
  };
  fill();
  const search = html("input", { type: "search", placeholder: "Find a symbol", "aria-label": "Find a symbol", value: listing.filter, oninput });
  return card("forecasts", `Next day's VaR and ES at ${levelName(level)}`, search, holder);
}

function overview(state) {
  const [breaches, zones, toCheck] = [recentBreaches(state.level), outsideGreen(state.level), findings()];
  const list = (id, title, items, none, line) =>
    card(id, title, muted(items.length ? number(items.length) : ""),
      items.length ? html("div", { class: "scroll" }, html("table", {}, longBody(items, (item) => html("tr", {}, line(item))))) : empty(none));
  return html(
    "div", {},
    isArchived && notice("archived", "From the archive.", "This is the report as it was issued. It shows no later correction, note or signature."),
    banners(),
    report.today && notice("today", "Past prices.", `Their age is judged as of ${report.today}, which \`health.today\` sets.`),
    bookCards(state),
    deskCard(),
    tiles(state.level, breaches, zones, toCheck),
    entryCard(),
    forecastCard(state),
    restatedCard(),
    report.advice && notice("advice", "A better model.", report.advice),
    html("div", { class: "lists" },
      list("breaches", "Breaches in the last week", breaches, "None among the forecasts checked.", ({ row, day, loss, limit }) => [
        cell(symbolLink(row)), cell(muted(isoDate(day))), figure(html("b", { class: "bad" }, inUnit(loss, row.unit)), muted(` > ${amount(row, limit)}`)),
      ]),
      list("zones", "Models outside green", zones, "None among the models backtested.", ({ row, model, zone }) => [
        cell(symbolLink(row)), cell(html(model === row.model ? "b" : "span", { class: "name", title: model }, model)), figure(zoneBadge(zone)),
      ]),
      list("findings", "Data to check", toCheck, "Nothing stale or suspect.", ({ row, name, kind, text, urgent }) => [
        cell(row ? symbolLink(row) : name ?? NONE), html("td", { class: "prose" }, badge(urgent ? "red" : "yellow", kind), " ", text),
      ]),
    ),
  );
}
