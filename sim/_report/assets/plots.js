"use strict";
// Charts, drawn by Plotly.

const BLUE = "#0072B2", ORANGE = "#D55E00", GREY = "#767676";
const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "x"];
const DASHES = ["solid", "dot", "dashdot", "longdash"];
const MAX_TICKS = 8, Y_TITLE_CHARACTERS = 32, LABEL_CHARACTERS = 72, MANY_LINES = 4, SIDE_LEGEND_PX = 800, LEGEND_ROW_PX = 20;

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

// Plotly reads some HTML in labels, and %{...} in hover templates.
function plain(text) {
  return text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function plot(box, traces, layout) {
  const frame = {
    height: 320, margin: { l: 8, r: 20, t: 12, b: 8 }, dragmode: false,
    font: { family: "system-ui, sans-serif", size: 13, color: "#1c1c1c" },
    legend: { orientation: "h", font: { size: 11.5 }, x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  };
  return Plotly.react(box, traces, { ...frame, ...layout }, { displayModeBar: false, responsive: true });
}

function axis(caption, more = {}) {
  return {
    title: { text: plain(caption), standoff: 8 }, automargin: true, gridcolor: "#eceef1",
    zeroline: false, exponentformat: "SI", minexponent: 5, ...more,
  };
}

function shortNumber(value) {
  const rounded = (number) => Number(number.toPrecision(6));
  if (value >= 1e12 || value < 1e-4) return rounded(value).toExponential().replace("+", "");
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => value >= size) ?? [1, ""];
  return `${rounded(value / size)}${prefix}`;
}

// Plotly's own ticks between powers of ten are bare digits, so that 40 reads as 4.
function logTicks(low, high) {
  const count = (length, each) => Array.from({ length }, (_, at) => each(at));
  const decades = Math.log10(high) - Math.log10(low), first = Math.floor(Math.log10(low));
  if (decades < 0.8) {
    const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((times) => times * power >= rough);
    return count(8, (at) => (Math.ceil(low / step) + at) * step).filter((tick) => tick <= high);
  }
  const every = Math.ceil(decades / MAX_TICKS), multiples = decades < 3 ? [1, 2, 5] : [1];
  return count(MAX_TICKS + 2, (at) => 10 ** (first + at * every))
    .flatMap((power) => multiples.map((times) => times * power))
    .filter((tick) => low <= tick && tick <= high);
}

function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

function isLog({ log }, values) {
  return log && values.length > 0 && values.every((value) => value > 0);
}

// `bounds` are the ends of the intervals, which only a y axis has.
function describedAxis(described, values, bounds) {
  const { label, unit, categories } = described, made = axis(unit ? `${label} (${unit})` : label);
  if (bounds) made.title.text = wrapped(unit ? `${label} (${unit})` : label, Y_TITLE_CHARACTERS);
  if (described.first_day) return { ...made, type: "date", hoverformat: "%e %b %Y" };
  if (categories.length) {
    // Of many rounds, only some are named, with the first and the last place among them.
    const last = categories.length - 1, step = label === "Round" ? Math.ceil(last / MAX_TICKS) : 1;
    const tickvals = categories.map((_, place) => place).filter((place) => place === last || (place % step === 0 && last - place >= step));
    return { ...made, tickvals, ticktext: tickvals.map((place) => plain(categories[place])), ticklabeloverflow: "allow", range: [-0.5, categories.length - 0.5] };
  }
  if (!isLog(described, values)) return made;
  // An interval that reaches zero would otherwise squeeze the lines into a corner.
  const [least, most] = extent(values), [lowest, highest] = extent([...values, ...(bounds ?? [])]);
  const [low, high] = [Math.max(lowest, least / 4), highest].map(Math.log10);
  const pad = Math.max((high - low) * 0.06, 0.005), range = [low - pad, Math.min(high + pad, 308)];
  const own = [...new Set(values)].sort((a, b) => a - b);
  const apart = own.every((value, at) => !at || Math.log10(value / own[at - 1]) > Math.log10(most / least) / 10);
  const tickvals = !bounds && apart ? own : logTicks(10 ** range[0], 10 ** range[1]);
  return { ...made, type: "log", range, tickvals, ticktext: tickvals.map(shortNumber) };
}

function wrapped(text, width) {
  return (text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, "g")) ?? []).map(plain).join("<br>");
}

// For each line, how many earlier lines it lies over, and how many later ones it lies under.
function overlaps({ figure: { x, y, lines }, clock }) {
  const values = known(lines, "y"), scale = isLog(y, values) ? Math.log10 : Number;
  const [low, high] = extent(values.map(scale));
  // A night's lines share hours by nature, so there only a whole match counts.
  const near = clock ? 0 : (high - low) / 100, share = clock ? 1 : 0.5;
  const coincide = (a, b) => !x.categories.length && a.y.filter((value, at) =>
    value !== null && b.y[at] !== null && a.x[at] === b.x[at] && Math.abs(scale(value) - scale(b.y[at])) <= near,
  ).length >= share * a.y.length;
  return lines.map((line, at) => ({
    over: lines.slice(0, at).filter((other) => coincide(line, other)).length,
    under: lines.slice(at + 1).filter((other) => coincide(line, other)).length,
  }));
}

function known(lines, field) {
  return lines.flatMap((line) => line[field] ?? []).filter((value) => value !== null);
}

// Slots on the axis, and times of day on its ticks, so that a clock change distorts nothing.
function clockAxis(clock, box) {
  const edges = clock.map((_, edge) => edge);
  const hours = edges.filter((edge) => clock[edge].endsWith(":00"));
  // Over several days, a label such as "15 Jan 17:00" begins with its date, and each tick is a day.
  const dateAt = (edge) => clock[edge].split(" ").slice(0, -1).join(" ");
  const days = edges.filter((edge) => edge > 0 && dateAt(edge) !== dateAt(edge - 1));
  const byDay = days.length >= 3, ticks = byDay ? days : hours.length >= 3 ? hours : edges;
  const labelPx = dateAt(0) && !byDay ? 150 : 80;
  const every = Math.ceil(ticks.length / Math.max(3, Math.floor(box.clientWidth / labelPx)));
  const tickvals = ticks.filter((_, index) => index % every === 0);
  const ticktext = tickvals.map((edge) => (byDay ? dateAt(edge) : clock[edge]));
  return axis(dateAt(0) ? "Time" : "Time of day", { tickvals, ticktext, tickangle: 0, range: [0, clock.length - 1] });
}

function dayAfter(date, days) {
  return new Date(Date.parse(date) + days * 86400e3).toISOString().slice(0, 10);
}

function lineTraces(line, index, colour, chart, palette, { over, under }) {
  const name = wrapped(line.label, LABEL_CHARACTERS), { y } = line, { x: across, lines } = chart.figure;
  // Side by side within a category, so that equal values do not hide each other.
  const shift = across.categories.length && !chart.bars ? 0.5 * ((index + 0.5) / lines.length - 0.5) : 0;
  const x = line.x.map((place) => (across.first_day ? dayAfter(across.first_day, place) : place + shift));
  if (chart.bars) return [{ type: "bar", name, x, y, marker: { color: colour } }];
  const trace = {
    name, x, y, legendgroup: name,
    mode: { marked: "lines+markers", points: "markers" }[line.style] ?? "lines",
    marker: { color: colour, symbol: SYMBOLS[(line.colour ?? index) % SYMBOLS.length], size: 7 },
    line: {
      color: colour, width: line.style === "dashed" ? 1.5 : 2.2,
      shape: line.style === "steps" ? "hv" : "linear",
      dash: line.style === "dashed" ? "dash" : DASHES[Math.floor(index / palette.length) % DASHES.length],
    },
  };
  // Coincident lines nest: the lower is wider, and shows through the gaps of the upper.
  if (over || under) {
    trace.line.width += 1.5 * Math.min(under, 3);
    if (over) trace.line.dash = DASHES[1 + ((over - 1) % (DASHES.length - 1))];
    Object.assign(trace.marker, { symbol: `${trace.marker.symbol}-open`, size: 8 + 4 * Math.min(under, 4), line: { width: 1.5 } });
  }
  if (across.categories.length) Object.assign(trace, { text: line.x.map((place) => plain(across.categories[place] ?? "")), hovertemplate: "%{text}: %{y}" });
  // The demand without EVs lies under the other lines for hours, so it is drawn wide and pale.
  if (colour === GREY) Object.assign(trace.line, { color: `${GREY}70`, width: 7 });
  if (chart.clock) Object.assign(trace, { text: x.map((edge) => chart.clock[edge]), hovertemplate: `%{text}: %{y:,.${chart.figure.y.unit === "pu" ? 3 : 1}f}` });
  if (!line.low || !line.high) return [trace];
  if (line.style === "points") {
    const above = y.map((value, at) => (line.high[at] ?? value) - value);
    const below = y.map((value, at) => value - (line.low[at] ?? value));
    return [{ ...trace, error_y: { array: above, arrayminus: below, color: colour } }];
  }
  const edge = { x, mode: "lines", line: { width: 0 }, legendgroup: name, showlegend: false, hoverinfo: "skip" };
  // A log axis has no zero, and would leave a gap in the band's edge.
  const values = known(lines, "y"), floor = isLog(chart.figure.y, values) ? extent(values)[0] / 100 : -Infinity;
  const low = line.low.map((value) => (value === null ? null : Math.max(value, floor)));
  return [{ ...edge, y: low }, { ...edge, y: line.high, fill: "tonexty", fillcolor: `${colour}22` }, trace];
}

function isCrowded({ figure, clock, bars }) {
  return Boolean(figure) && !bars && (Boolean(figure.x.first_day) || figure.lines.length >= MANY_LINES + (clock ? 1 : 0));
}

// The legend gets room of its own, beside the plot or above it, instead of taking the plot's.
function room(box, chart) {
  const { lines } = chart.figure, longest = Math.max(0, ...lines.map(({ label }) => label.length));
  if (!isCrowded(chart)) return { height: 320 + (longest > 20 && !chart.clock ? LEGEND_ROW_PX * lines.length : 0) };
  if (box.clientWidth >= SIDE_LEGEND_PX && longest <= 45) {
    return { height: Math.max(380, 80 + LEGEND_ROW_PX * lines.length), legend: { font: { size: 12 }, traceorder: "normal" } };
  }
  const columns = Math.max(Math.floor((box.clientWidth - 90) / (7 * longest + 50)), 1);
  return { height: 340 + LEGEND_ROW_PX * Math.ceil(lines.length / columns) };
}

function drawChart(box, chart, palette) {
  const { x, y, lines } = chart.figure, colours = chart.colours ?? palette, overlap = overlaps(chart);
  const traces = lines.flatMap((line, at) => lineTraces(line, at, colours[(line.colour ?? at) % colours.length], chart, palette, overlap[at]));
  plot(box, traces, {
    ...room(box, chart), barmode: "stack", showlegend: lines.length > 1 || lines.some(({ colour }) => Number.isInteger(colour)),
    xaxis: chart.clock ? clockAxis(chart.clock, box) : describedAxis(x, known(lines, "x")),
    yaxis: describedAxis(y, known(lines, "y"), [...known(lines, "low"), ...known(lines, "high")]),
  });
}
