// The figure of the trials' two effects, with the new trial's point and prediction interval.

const FRAME = { left: 62, right: 505, top: 12, bottom: 290 };

function shape(parent, name, attributes, text = "") {
  const made = parent.appendChild(document.createElementNS(parent.namespaceURI, name));
  for (const [attribute, value] of Object.entries(attributes)) made.setAttribute(attribute, value);
  made.textContent = text;
}

// A ratio near a tick, with as few digits as still keep the ticks apart.
function roundRatio(ratio, step) {
  return [1, 2, 3].map((digits) => Number(ratio.toPrecision(digits))).find((near) => Math.abs(Math.log(near / ratio)) < step / 4) ?? ratio;
}

function scaleFor(axis, values, start, end) {
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const padding = 0.08 * (most - least) || 1;
  const position = (value) => start + ((end - start) * (value - least + padding)) / (most - least + 2 * padding);
  const step = [1, 2, 5, 10].map((each) => each * 10 ** Math.floor(Math.log10((most - least || 1) / 5)))
    .find((each) => (most - least) / each <= 6);
  const ticks = [];
  for (let count = Math.ceil(least / step); count * step <= most; count++) {
    const label = axis.ratio ? roundRatio(Math.exp(count * step), step) : Number((count * step).toPrecision(6));
    ticks.push([position(axis.ratio ? Math.log(label) : label), String(label)]);
  }
  return { position, ticks };
}

function draw(svg, data, group, point) {
  // A trial that says next to nothing would squeeze the rest into a corner.
  const errors = data.trials.map((trial) => trial[3]).sort((first, second) => first - second);
  const typical = errors[errors.length >> 1];
  const trials = data.trials.filter((trial) => trial[3] < 5 * typical);
  const xs = [...trials.map((trial) => trial[0]), ...(point ? [point.effect] : [])];
  const ys = [...trials.map((trial) => trial[2]), ...(point ? [point.lower, point.upper] : [])];
  const across = scaleFor(data.axes[0], xs, FRAME.left, FRAME.right);
  const up = scaleFor(data.axes[1], ys, FRAME.bottom, FRAME.top);
  svg.replaceChildren();
  shape(svg, "path", { class: "axis", d: `M${FRAME.left} ${FRAME.top}V${FRAME.bottom}H${FRAME.right}` });
  const zeros = `M${across.position(0)} ${FRAME.top}V${FRAME.bottom}M${FRAME.left} ${up.position(0)}H${FRAME.right}`;
  shape(svg, "path", { class: "zero", d: zeros });
  for (const [x, label] of across.ticks) shape(svg, "text", { x, y: FRAME.bottom + 16, "text-anchor": "middle" }, label);
  for (const [y, label] of up.ticks) shape(svg, "text", { x: FRAME.left - 6, y: y + 4, "text-anchor": "end" }, label);
  const [centre, middle] = [(FRAME.left + FRAME.right) / 2, (FRAME.top + FRAME.bottom) / 2];
  const titles = [
    [{ x: centre, y: FRAME.bottom + 36 }, FRAME.right - FRAME.left],
    [{ x: centre, y: middle, transform: `translate(${14 - centre}) rotate(-90 ${centre} ${middle})` }, FRAME.bottom - FRAME.top],
  ];
  titles.forEach(([where, length], side) => {
    const title = data.axes[side].title;
    shape(svg, "text", { ...where, "text-anchor": "middle", "font-size": Math.min(12, (1.65 * length) / title.length) }, title);
  });
  for (const [x, , y, se, member] of trials) {
    const radius = Math.min(Math.max((4 * typical) / se, 2), 10);
    const kind = group && member !== group ? "other" : "trial";
    shape(svg, "circle", { class: kind, cx: across.position(x), cy: up.position(y), r: radius });
  }
  if (point) {
    const [x, y] = [across.position(point.effect), up.position(point.estimate)];
    shape(svg, "path", { class: "interval", d: `M${x} ${up.position(point.lower)}V${up.position(point.upper)}` });
    shape(svg, "path", { class: "point", d: `M${x} ${y - 8}l8 8l-8 8l-8 -8z` });
  }
}
