// Time-series charts in SVG. A missing value is NaN, and breaks its line.

const MARGIN = { left: 48, right: 10, top: 8, bottom: 22 };

function roundTicks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(k * step);
  return { ticks, step };
}

// Sums of money are shortened to fit the margin.
function tickText(tick, step, digits) {
  const [size, suffix] = [[1e9, "bn"], [1e6, "m"], [1e3, "k"]].find(([each]) => step >= each / 2) ?? [];
  return size && tick ? number(tick / size, step < size ? 1 : 0) + suffix : number(tick, digits);
}

function dateTicks(first, last, most) {
  if (last - first < 70) return [...new Set([first, last])].map((day) => [day, isoDate(day).slice(5)]);
  const months = [1, 2, 3, 6, 12, 24, 60, 120].find((m) => (last - first) / 30.4 / m <= most) ?? 240;
  const year = new Date(first * DAY).getUTCFullYear();
  const ticks = [];
  for (let month = Math.floor((12 * year) / months) * months; ; month += months) {
    const date = new Date(Date.UTC(Math.floor(month / 12), month % 12));
    if (date / DAY > last) return ticks;
    const label = month % 12 ? date.toLocaleString("en", { month: "short", timeZone: "UTC" }) : month / 12;
    if (date / DAY >= first) ticks.push([date / DAY, String(label)]);
  }
}

// `frame` holds the days and the index of the first one shown; `series` set the vertical range.
// `draw` gets the scales and returns the marks; `describe` words the day under the pointer.
function chart({ frame, height, series, include = [], inPercent, label, draw, describe }) {
  const { days, from } = frame;
  const { left, right, top, bottom } = MARGIN;
  const readout = html("div", { class: "readout" });
  const holder = html("div", { class: "chart", style: `height:${height}px` });
  const rest = () => readout.replaceChildren(...describe(days.length - 1).flat().filter(Boolean));
  let [low, high] = [Math.min(...include), Math.max(...include)];
  for (const values of series) {
    for (let i = from; i < days.length; i++) {
      if (Number.isFinite(values[i])) [low, high] = [Math.min(low, values[i]), Math.max(high, values[i])];
    }
  }
  if (low > high) [low, high] = [0, 1];
  const room = 0.05 * (high - low || Math.abs(high) || 1);
  [low, high] = [low === 0 ? 0 : low - room, high + room];

  holder.paint = () => {
    const width = Math.max(holder.clientWidth, 200);
    const [first, last] = [days[from], days.at(-1)];
    const atDay = (day) => left + ((day - first) / (last - first || 1)) * (width - left - right);
    const x = (i) => +atDay(days[i]).toFixed(1);
    const y = (value) => +(top + ((high - value) / (high - low)) * (height - top - bottom)).toFixed(1);
    const line = (values, kind) => {
      let path = "";
      for (let i = from; i < days.length; i++) {
        if (!Number.isFinite(values[i])) continue;
        const joined = i > from && Number.isFinite(values[i - 1]);
        path += joined ? `L${x(i)} ${y(values[i])}` : `M${x(i)} ${y(values[i])}h0`;
      }
      return svg("path", { class: `line ${kind}`, d: path });
    };
    const { ticks, step } = roundTicks(low, high, height / 36);
    const digits = Math.max(0, Math.ceil(-Math.log10(inPercent ? 100 * step : step) - 1e-9));
    const grid = (series.length ? ticks : []).map((tick) => [
      svg("path", { class: tick ? "grid" : "axis", d: `M${left} ${y(tick)}H${width - right}` }),
      svg("text", { x: left - 7, y: y(tick) + 4, "text-anchor": "end" }, inPercent ? percent(tick, digits) : tickText(tick, step, digits)),
    ]);
    const dates = dateTicks(first, last, width / 75).map(([day, text]) => [
      svg("path", { class: "axis", d: `M${atDay(day)} ${height - bottom}v4` }),
      atDay(day) < width - 14 && svg("text", { x: atDay(day), y: height - 5, "text-anchor": "middle" }, text),
    ]);
    const cursor = svg("path", { class: "cursor" });
    const onpointermove = (event) => {
      const at = event.clientX - holder.getBoundingClientRect().left;
      let nearest = from;
      while (nearest < days.length - 1 && atDay((days[nearest] + days[nearest + 1]) / 2) < at) nearest++;
      cursor.setAttribute("d", `M${x(nearest)} ${top}V${height - bottom}`);
      readout.replaceChildren(...describe(nearest).flat().filter(Boolean));
    };
    const onpointerleave = () => {
      cursor.removeAttribute("d");
      rest();
    };
    const marks = draw({ x, y, line, left, right: width - right });
    const attributes = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label };
    holder.replaceChildren(svg("svg", { ...attributes, onpointermove, onpointerleave }, grid, dates, marks, cursor));
  };
  rest();
  return [readout, holder];
}

// A chart needs its width, so it is painted once it is on the page.
function paintCharts() {
  for (const holder of document.querySelectorAll(".chart")) holder.paint();
}

const key = (kind, name, value = "") =>
  html("span", { class: "key" }, kind && html("i", { class: kind }), name, " ", html("b", {}, value));

function sparkline(values) {
  const low = Math.min(...values);
  const span = Math.max(Math.max(...values) - low, 20);
  const points = values.map((value, i) => `${(70 * i) / (values.length - 1 || 1)},${17 - (16 * (value - low)) / span}`);
  return svg("svg", { class: "spark", viewBox: "0 0 71 18", "aria-hidden": "true" }, svg("polyline", { points: points.join(" ") }));
}
