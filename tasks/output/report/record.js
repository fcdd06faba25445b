// The record: entries of the exception log that await a signature, and restated figures.

const bySymbol = new Map(report.symbols.map((row) => [row.symbol, row]));

function recordCard(id, title, items, total, rest, headings, cells) {
  if (!total) return null;
  const line = (item) => {
    const row = bySymbol.get(item.symbol);
    return html("tr", {}, cell(row ? symbolLink(row) : item.symbol), cells(item, (value) => figureIn(row, value ?? NaN)));
  };
  const body = table(["Symbol", ...headings], []);
  body.querySelector("tbody").replaceWith(longBody(items, line));
  return card(id, title, muted(total > items.length ? `${items.length} of ${number(total)}; ${rest}` : number(total)), body);
}

function entryCard() {
  const words = ({ explanation, correction, cause, note, noted_by }) => [
    explanation,
    correction && html("p", {}, html("b", {}, "Since then: "), correction),
    note && html("p", { class: "typed" }, html("b", {}, `Noted by ${noted_by}${cause ? ` (${cause})` : ""}: `), note),
  ];
  return recordCard("open-entries", "Exceptions to explain and sign", report.openEntries, report.openEntryCount,
    "tailwatch exceptions lists them all", ["Date", "Kind", "Explanation"],
    (entry) => [cell(muted(entry.date)), cell(badge("yellow", entry.kind)), html("td", { class: "prose" }, words(entry))]);
}

function restatedCard() {
  return recordCard("restated", `Restated since they were reported, at ${levelName(report.restatedLevel)}`,
    report.restated, report.restatedCount, "the view restated has them all",
    ["Close", ">Loss reported", ">Loss now", ">VaR reported", ">VaR now", "Cause"],
    (row, shown) => [
      cell(muted(row.as_of)),
      [row.reported_loss, row.loss, row.reported_var, row.var].map((value) => figure(shown(value))),
      html("td", { class: "prose" }, row.cause),
    ]);
}
