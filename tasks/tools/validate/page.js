// Each desk's last year of losses against VaR. Everything else on the page needs no script.

function yearChart({ title, days, hits, missing, ...written }) {
  const [loss, limit] = [written.loss, written.limit].map((values) => values.map((value) => value ?? NaN));
  const draw = ({ x, y, line, left, right }) => {
    const width = Math.min(6, (0.55 * (right - left)) / days.length);
    const side = (kind, sign) => {
      const path = loss.map((value, i) => (sign * value > 0 ? `M${x(i)} ${y(0)}V${y(value)}` : ""));
      return svg("path", { class: kind, d: path.join(""), "stroke-width": width });
    };
    return [
      side("gains", -1), side("losses", 1), line(limit, "var"),
      hits.map((i) => svg("circle", { class: "hit", cx: x(i), cy: y(loss[i]), r: 3.5 })),
      missing.map((i) => svg("rect", { class: "absent", x: x(i) - 2, y: y(0) - 4, width: 4, height: 8 })),
    ];
  };
  const describe = (i) => [
    muted(isoDate(days[i])), key("losses", "Loss", inUnit(loss[i], "money")), key("var", "VaR", inUnit(limit[i], "money")),
    key("hit", "Exception"), missing.length > 0 && key("absent", "Missing figure"),
  ];
  return chart({ frame: { days, from: 0 }, height: 170, series: [loss, limit], include: [0], label: title, draw, describe });
}

document.querySelectorAll(".year").forEach((holder, i) => holder.replaceChildren(...yearChart(report[i])));
paintCharts();
addEventListener("resize", paintCharts);
matchMedia("print").addEventListener("change", paintCharts);
