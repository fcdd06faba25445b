// The books, which lead the page: VaR against limits, what carries it, what moved it, and stress.

const OPEN_BOOKS = 2;
const books = active.filter((row) => row.book);
const exceededLimits = (row) => row.book.limits.filter(({ exceeded }) => exceeded);

// An exceeded limit never reads as 100%.
const shareOfLimit = (used) => (used > 1 && used < 1.01 ? percent(Math.max(used, 1.001), 1) : percent(used, 0));
const panel = (name, title, ...body) => html("div", { class: `panel ${name}` }, html("h4", {}, title), body);

function limitsPanel({ limits }) {
  if (!limits.length) return panel("limits", "Limits", empty("None is set."));
  const line = (limit) => {
    const tone = limit.exceeded || limit.used == null ? "red" : limit.used > 0.9 ? "yellow" : "green";
    const state = limit.used == null ? "not checked" : `${limit.exceeded ? "exceeded · " : ""}${shareOfLimit(limit.used)}`;
    return html("div", { class: "limit" },
      html("p", {}, html("b", {}, limit.name), badge(tone, state)),
      limit.used != null && html("div", { class: `meter ${tone}` }, html("i", { style: `width:${100 * Math.min(1, Math.max(0, limit.used))}%` })),
      muted(`${limit.horizon}-day ${levelName(limit.level)}: `, limit.used == null ? limit.note : `${money(limit.var)} of ${money(limit.allowed)}`));
  };
  return panel("limits", "Limits", limits.map(line));
}

function changePanel(change, forecast) {
  const title = "Change in VaR since the day before";
  if (!change || !forecast) return panel("moves", title, empty("Needs a forecast on both days."));
  return panel("moves", title, html("dl", {},
    fact("The day before", money(change.previous_var)),
    fact("Markets", signed(money(change.from_markets))),
    fact("Trades", signed(money(change.from_trades))),
    fact("Now", money(forecast.var))));
}

function partsPanel(parts, forecast) {
  const title = "Largest contributors";
  if (!parts || !forecast) return panel("parts", title, empty("Needs a current forecast."));
  const [low, high] = [Math.min(0, ...parts.map((part) => part.var)), Math.max(0, ...parts.map((part) => part.var))];
  const span = (value) => (100 * value) / (high - low || 1);
  const line = (part) => {
    const held = report.symbols.find(({ symbol }) => symbol === part.symbol);
    const name = part.others ? muted(count(part.others, "other")) : held ? symbolLink(held) : html("span", { class: "name" }, part.symbol);
    const bar = html("i", { class: part.var < 0 ? "hedge" : "risk", style: `left:${span(Math.min(part.var, 0) - low)}%;width:${span(Math.abs(part.var))}%` });
    return html("tr", {}, cell(name),
      figure(money(part.value), part.unit === "level" && muted(" a point")),
      figure(html("b", {}, money(part.var))),
      figure(html("span", { class: "bar" }, bar), html("span", { class: "change" }, forecast.var > 0 ? percent(part.var / forecast.var, 0) : NONE)),
      figure(money(part.es)), figure(muted(money(part.alone))));
  };
  return panel("parts", title, table(["Holding", ">Value", ">VaR", ">Share of VaR", ">ES", ">VaR alone"], parts.map(line)));
}

function stressPanel({ stress }) {
  const title = "Today's holdings in the past";
  if (!stress.length) return panel("stress", title, empty("No scenario has been computed."));
  // Many scenarios share a note, so each is given once, below.
  const notes = [...new Set(stress.map(({ note }) => note).filter(Boolean))];
  const mark = (note) => note && html("sup", {}, String.fromCharCode(97 + notes.indexOf(note)));
  const day = (text) => html("span", { class: "day" }, text);
  const loss = (value) => (value < 0 ? muted(`gain ${money(-value)}`) : html("b", {}, money(value)));
  const line = (each) => [
    html("tr", {}, cell(html("span", { class: "name", title: each.scenario }, each.scenario), mark(each.note)),
      cell(muted(day(each.first_date), each.first_date !== each.last_date && [" to ", day(each.last_date)])), figure(loss(each.loss))),
    each.var != null && html("tr", { class: "note" },
      html("td", { class: "prose", colspan: 3 }, muted(`with a one-day ${levelName(each.level)} VaR of ${money(each.var)} and ES of ${money(each.es)}`))),
  ];
  return panel("stress", title, table(["Scenario", "Days", ">Loss"], stress.map(line)),
    notes.map((note) => html("p", { class: "caveat" }, mark(note), " ", note)));
}

function bookCard(row, level, open) {
  const { book } = row;
  const forecast = tomorrow(row, level);
  const head = html("summary", { class: "symbol-head" },
    html("div", {},
      html("h2", {}, symbolLink(row), " ", fallbackBadge(row), " ", problemBadge(row)),
      html("p", {}, muted(book.currency ? `In ${book.currency}, at the close of ${isoDate(row.lastDay)}, on the holdings of ${book.holdings_date}` : "It could not be valued"))),
    html("dl", {},
      fact(`${book.state === "complete" || !book.state ? "" : "Provisional "}VaR ${levelName(level)}`, money(forecast?.var)),
      fact(`ES ${levelName(level)}`, money(forecast?.es)),
      report.horizons.map((days) => fact(`${days}-day VaR`, money(ahead(row, level, days)?.var))),
      fact("Net value", money(book.net_value)),
      fact("Proxied", percent(book.proxied_share, book.proxied_share ? 1 : 0))));
  const remarks = [
    row.concerns.filter(([state]) => state !== LIMIT_EXCEEDED).slice(0, 5).map(caveatLine),
    book.note && !row.concerns.some(([, text]) => text.includes(book.note)) && html("p", { class: "caveat" }, book.note),
  ];
  const panels = book.currency && html("div", { class: "panels" },
    limitsPanel(book),
    html("div", {}, partsPanel(book.parts[level], forecast), changePanel(book.changes[level], forecast)),
    stressPanel(book));
  return html("details", { class: "card book", "data-book": row.symbol, open: open && "" }, head, remarks, panels);
}

function bookCards({ level }) {
  const urgency = (row) => 2 * (exceededLimits(row).length > 0) + needsAction(row);
  return [...books].sort((a, b) => urgency(b) - urgency(a)).map((row, place) => bookCard(row, level, place < OPEN_BOOKS));
}
