// The desks: the verdict on the firm's own VaR, and how it compares with the challengers.

const desks = active.filter((row) => row.desk);
const VERDICT_ORDER = ["red", "yellow", "inconclusive", "green"];
const ruleBadge = (result) =>
  result == null ? NONE : badge({ pass: "green", reject: "red", inconclusive: "yellow" }[result] ?? result, result);
const exceptionCount = ({ exceptions, days, missing }) => `${exceptions} in ${days}${missing ? `, ${missing} missing` : ""}`;

function deskCard() {
  if (!desks.length) return null;
  const rank = (row) => VERDICT_ORDER.indexOf(row.desk.verdict) - 10 * needsAction(row);
  const line = (row) => html("tr", { "data-desk": row.symbol },
    cell(symbolLink(row), " ", needsAction(row) && concernBadge(row.concerns[0])),
    cell(ruleBadge(row.desk.verdict)), cell(muted(row.desk.rule)), cell(muted(row.desk.last_date ?? NONE)),
    figure(levelName(row.desk.level)), figure(exceptionCount(row.desk)),
    figure(row.desk.restated_away ? badge("yellow", number(row.desk.restated_away)) : NONE),
    cell(ruleBadge(row.desk.frtb_desk)), cell(ruleBadge(row.desk.attribution)),
    cell(html("span", { title: row.desk.comparison }, row.desk.standing ?? NONE)));
  const headings = ["Desk", "Verdict", "Rule", "To", ">Level", ">Exceptions", ">Restated away", "Desk limit", "Attribution", "Against a challenger"];
  const head = html("thead", {}, html("tr", {}, headings.map((text) => html("th", { class: text[0] === ">" && "figure" }, text.replace(">", "")))));
  return card("desks", "Desks", muted("the firm's own VaR, on the P&L with more exceptions"),
    html("div", { class: "scroll" }, html("table", {}, head, longBody([...desks].sort((a, b) => rank(a) - rank(b)), line))));
}

function deskVerdictCard({ desk }) {
  if (!desk) return null;
  const pnl = `${desk.pnl} P&L`.trim();
  return card("desk-verdict", "The firm's own VaR", muted(`to ${desk.last_date ?? NONE}`),
    html("p", { class: "lead" }, ruleBadge(desk.verdict), " ", desk.reason, ". ", muted(`The verdict covers every P&L. The charts and statistical tests below are of the ${pnl}.`)),
    desk.comparison && html("p", { id: "challenger", class: "lead" }, html("b", {}, desk.comparison), " ", muted(report.challengersCaveat)));
}
