// One symbol: its charts, verdicts, ranking and findings.

const SPANS = [[1, "1 year"], [5, "5 years"], [0, "All"]];
const UNIT_NOTES = { level: ". Figures are changes in the series' own level", money: ". Figures are in money" };

function unpack(text, ArrayType) {
  return new ArrayType(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function fromHalfPrecision(bits) {
  const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
  if (exponent === 31) return NaN;
  return (bits >> 15 ? -1 : 1) * (exponent ? 2 ** (exponent - 15) * (1 + fraction) : 2 ** -14 * fraction);
}

const daysOf = (piece) => unpack(piece.days, Int32Array);

// Puts the pieces of a series end to end. `read` gives nothing for a piece that lacks it.
function joined({ pieces }, read) {
  return Float32Array.from(pieces.flatMap((piece) => Array.from(read(piece) ?? Array.from(daysOf(piece), () => NaN))));
}

function seriesAt(detail, level) {
  const values = (name, ArrayType) => joined(detail, ({ levels }) => levels[level] && unpack(levels[level][name], ArrayType));
  const hits = new Set();
  let first = 0;
  for (const piece of detail.pieces) {
    for (const i of piece.levels[level]?.hits ?? []) hits.add(first + i);
    first += daysOf(piece).length;
  }
  const rolling = values("rolling", Int16Array).map((each) => (each < 0 ? NaN : each));
  return { limit: values("var", Float32Array), es: values("es", Float32Array), hits, rolling };
}

function lossChart(frame, unit, loss, { limit, es, hits }) {
  const draw = ({ x, y, line, left, right }) => {
    const bars = (sign) => {
      let path = "";
      for (let i = frame.from; i < loss.length; i++) if (sign * loss[i] > 0) path += `M${x(i)} ${y(0)}V${y(loss[i])}`;
      return path;
    };
    const thickness = Math.min(6, Math.max(0.7, (0.55 * (right - left)) / (loss.length - frame.from)));
    return [
      svg("path", { class: "gains", d: bars(-1), "stroke-width": thickness }),
      svg("path", { class: "losses", d: bars(1), "stroke-width": thickness }),
      line(es, "es"),
      line(limit, "var"),
      [...hits].filter((i) => i >= frame.from).map((i) => svg("circle", { class: "hit", cx: x(i), cy: y(loss[i]), r: 3.5 })),
    ];
  };
  const describe = (i) => [
    muted(isoDate(frame.days[i])), key("losses", "Loss", inUnit(loss[i], unit)), key("var", "VaR", inUnit(limit[i], unit)),
    key("es", "ES", inUnit(es[i], unit)), key("hit", "Breach", Number.isNaN(limit[i]) ? NONE : hits.has(i) ? "yes" : "no"),
  ];
  return chart({ frame, height: 280, series: [loss, limit, es], include: [0], inPercent: unit === "log", label: "Daily losses against VaR and ES", draw, describe });
}

function rateChart(frame, level, { rolling }) {
  const days = report.rollingWindow;
  if (!rolling.some(Number.isFinite)) return empty(`Needs ${number(days)} checked forecasts.`);
  const rate = rolling.map((hits) => hits / days);
  const [low, high] = ["low", "high"].map((end) => report.rollingLimits[level][end] / days);
  const draw = ({ y, line, left, right }) => [
    svg("rect", { class: "band", x: left, width: right - left, y: y(high), height: y(low) - y(high) }),
    svg("path", { class: "target", d: `M${left} ${y(1 - level)}H${right}` }),
    line(rate, "var"),
  ];
  const describe = (i) => [
    muted(isoDate(frame.days[i])), key("var", "Rate", percent(rate[i], 1)),
    key("band", "95% band", `${percent(low, 1)} to ${percent(high, 1)}`),
  ];
  return chart({ frame, height: 170, series: [rate], include: [0, high], inPercent: true, label: "Rolling failure rate", draw, describe });
}

function zoneChart(frame, byLevel) {
  if (![...byLevel.values()].some(({ rolling }) => rolling.some(Number.isFinite))) {
    return empty(`Needs ${number(report.rollingWindow)} checked forecasts.`);
  }
  const zone = (level, i) => {
    const [hits, limits] = [byLevel.get(level).rolling[i], report.rollingLimits[level]];
    return Number.isNaN(hits) ? null : hits >= limits.red ? "red" : hits >= limits.yellow ? "yellow" : "green";
  };
  const pitch = 140 / report.levels.length;
  const draw = ({ x, left }) =>
    report.levels.map((level, row) => {
      const top = 8 + pitch * row;
      const marks = [svg("text", { x: left - 7, y: top + pitch * 0.4 + 4, "text-anchor": "end" }, levelName(level))];
      for (let start = frame.from, i = start + 1; i <= frame.days.length; i++) {
        if (i < frame.days.length && zone(level, i) === zone(level, start)) continue;
        const width = Math.max(1, x(Math.min(i, frame.days.length - 1)) - x(start));
        marks.push(svg("rect", { class: `zone ${zone(level, start) ?? "none"}`, x: x(start), width, y: top, height: pitch * 0.8 }));
        start = i;
      }
      return marks;
    });
  const describe = (i) => [muted(isoDate(frame.days[i])), report.levels.map((level) => key(`zone ${zone(level, i) ?? "none"}`, levelName(level), zone(level, i) ?? NONE))];
  return chart({ frame, height: 170, series: [], label: "Basel zones over time", draw, describe });
}

function tailChart(frame, detail, part, label) {
  const fitted = detail.tailModels
    .map((name, index) => ({
      name,
      kind: `member${index % 6}`,
      values: joined(detail, ({ tails }) => unpack(tails[index][part], Uint16Array)).map(fromHalfPrecision),
    }))
    .filter(({ values }) => values.some(Number.isFinite));
  if (!fitted.length) return empty("This model has fitted no tail.");
  const draw = ({ line }) => fitted.map(({ values, kind }) => line(values, `member ${kind}`));
  const describe = (i) => [muted(isoDate(frame.days[i])), fitted.map(({ name, kind, values }) => key(kind, name, number(values[i], 2)))];
  // The readout goes below, where a change in its length cannot move the chart.
  return chart({ frame, height: 170, series: fitted.map(({ values }) => values), label, draw, describe }).reverse();
}

function chartCards(detail, { unit, levels, desk }, { level, years }) {
  const days = Int32Array.from(joined(detail, daysOf));
  if (!days.length) return empty("There are no losses yet.");
  const frame = { days, from: years ? days.findIndex((day) => day > days.at(-1) - 365.25 * years) : 0 };
  const byLevel = new Map(report.levels.map((each) => [each, seriesAt(detail, each)]));
  const lastFallbackDay = detail.pieces.flatMap((piece) => piece.lastFallbackDay).at(-1);
  const window = muted(`last ${number(report.rollingWindow)} forecasts${desk?.pnl ? `, ${desk.pnl} P&L only` : ""}`);
  return [
    levels[level]?.checkable === false && html("p", { class: "banner" }, "This VaR is per calendar day, so breaches cannot be counted on trading-day losses."),
    lastFallbackDay != null && html("p", { class: "caveat", id: "hand-over" },
      `Where ${report.headline} has no forecast, last for ${isoDate(lastFallbackDay)}, the charts show its stand-in, ${report.fallback}. The tests are of ${report.headline} alone.`),
    card("losses", "Losses against VaR and ES", choices("Period", SPANS, years, (value) => go({ years: value })),
      lossChart(frame, unit, joined(detail, ({ loss }) => unpack(loss, Float32Array)), byLevel.get(level))),
    html("div", { class: "halves" },
      card("rate", "Failure rate", window, rateChart(frame, level, byLevel.get(level))),
      card("zone-history", "Zones", window.cloneNode(true), zoneChart(frame, byLevel)),
      card("threshold", "Threshold", muted("where the tail begins, in standardised residuals"), tailChart(frame, detail, 0, "Threshold over time")),
      card("tail-index", "Tail index ξ", muted("higher is heavier"), tailChart(frame, detail, 1, "Tail index over time"))),
  ];
}

function issueCard({ issues }) {
  if (!issues.length) return null;
  const row = ([date, kind, text, recent, standing]) =>
    html("tr", {}, cell(muted(date ?? NONE)), cell(badge(recent || standing ? "yellow" : "none", kind.replaceAll("_", " "))), html("td", { class: "prose" }, text));
  const total = issues[0][5];
  const note = total > issues.length ? `${issues.length} of ${number(total)}; the table data_issues has them all` : number(total);
  return card("issues", "Issues in the data", muted(note), table(["Date", "Kind", "Detail"], issues.map(row)));
}

function symbolView(row, detail, state) {
  const forecast = tomorrow(row, state.level);
  const risk = (name, value, sum) => fact(`${name} ${levelName(state.level)}`, amount(row, value), ofValue(row.book, value), sum != null && muted(` ${money(sum)}`));
  const head = html("div", { class: "symbol-head" },
    html("div", {}, html("h2", {}, row.symbol), html("p", {}, muted(`The last close is of ${isoDate(row.lastDay)}`, row.book?.currency ? `. Figures are in ${row.book.currency}` : UNIT_NOTES[row.unit]))),
    html("dl", {},
      forecast?.money && fact("Position", money(forecast.money[0])),
      risk("VaR", forecast?.var, forecast?.money?.[1]),
      risk("ES", forecast?.es, forecast?.money?.[2])));
  const caveat = row.concerns.map(caveatLine);
  const body = detail
    ? [chartCards(detail, row, state), horizonCard(row, state.level), verdictCard(detail, state.level, row.model), rankingCard(detail, state.level, row.model), issueCard(detail)]
    : html("p", { class: "banner" }, `This symbol's history could not be loaded. Reload the page, in case a newer report has replaced it, and keep the folder “data” beside it.`);
  return html("div", {}, head, deskVerdictCard(row), caveat, body);
}
