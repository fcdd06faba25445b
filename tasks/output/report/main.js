// What is shown follows the address, so that a view can be bookmarked and Back works.

const details = new Map();
let shown = {};

function risk(row) {
  const forecast = tomorrow(row, report.level);
  return (hasMoney ? forecast?.money?.[1] : comparable(row, forecast?.var)) ?? -Infinity;
}
const riskiest = books[0] ?? report.symbols.reduce((a, b) => (risk(b) > risk(a) ? b : a), report.symbols[0]);

function currentState() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const row = report.symbols.find(({ symbol }) => symbol === asked.get("symbol")) ?? riskiest;
  const level = report.levels.includes(asked.get("level")) ? asked.get("level") : report.level;
  const years = SPANS.find(([span]) => String(span) === asked.get("years"))?.[0] ?? 5;
  return { symbol: row?.symbol ?? "", level, years };
}

const address = (change) => `#${new URLSearchParams({ ...shown, ...change })}`;
const go = (change) => (location.hash = address(change));

function goToSymbol(event) {
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go({ symbol: event.currentTarget.textContent });
  document.getElementById("symbol").scrollIntoView();
}

// Called by the data files. Browsers let a page on disk load scripts, but not fetch data.
function receiveDetail(name, detail) {
  details.set(name, detail);
}

function loadFile(name) {
  const embedded = document.getElementById(name);
  if (embedded) return JSON.parse(embedded.textContent);
  return details.get(name) ?? new Promise((resolve) => {
    const done = () => resolve(details.get(name));
    document.head.append(html("script", { src: `data/${name}.js`, onload: done, onerror: done }));
  });
}

// A symbol's charts come in pieces, oldest first. Without all of them, none is shown.
async function loadDetail(name) {
  const detail = await loadFile(name);
  const files = detail ? await Promise.all([detail.fullBacktests, ...detail.years].map(loadFile)) : [null];
  const [full, ...years] = files;
  return files.every(Boolean) && { ...detail, backtests: [...detail.backtests, ...full], pieces: [...years, detail.recent] };
}

function header(level) {
  const fallbacks = report.symbols.filter(onFallback).length;
  const written = report.written.replace("T", " ").replace("Z", " UTC");
  return html("div", {},
    html("h1", {}, html("span", {}, "tailwatch"), newestDay == null ? "No prices yet" : `Risk at the close of ${isoDate(newestDay)}`),
    html("p", {}, `Model ${report.headline}${fallbacks ? `, ${count(fallbacks, "stand-in")}` : ""} · ${report.run ? `run ${report.run} · ` : ""}written ${written}`),
    choices("Level", report.levels.map((each) => [each, levelName(each)]), level, (value) => go({ level: value })));
}

async function show() {
  const [before, state] = [shown, currentState()];
  shown = state;
  if (state.level !== before.level) {
    document.getElementById("top").replaceChildren(header(state.level));
    document.getElementById("overview").replaceChildren(overview(state));
  }
  for (const line of document.querySelectorAll("tr[data-symbol]")) {
    line.classList.toggle("chosen", line.dataset.symbol === state.symbol);
  }
  const row = report.symbols.find(({ symbol }) => symbol === state.symbol);
  if (!row) return;
  const detail = await loadDetail(row.key);
  if (shown !== state) return;
  document.getElementById("symbol").replaceChildren(symbolView(row, detail, state));
  paintCharts();
}

addEventListener("hashchange", show);
addEventListener("resize", paintCharts);
show();
