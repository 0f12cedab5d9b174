// The calculator's form: it checks each field, and shows the forecast. All text is set as text, and never as markup.

const data = JSON.parse(document.getElementById("calculator-data").textContent);
const form = document.getElementById("calculator-form");
const byId = (name) => document.getElementById(`calculator-${name}`);
let faults = 0;

function refuse(name, message) {
  byId(`${name}-message`).textContent = message;
  byId(name).setAttribute("aria-invalid", Boolean(message));
  faults += Boolean(message);
}

function read(name, complaint) {
  // A field's number, or NaN if it is empty or refused. A comma is refused, since 1,200 can be read in two ways.
  const text = byId(name).value.trim().replace("\u2212", "-");
  const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  let message = "";
  if (text && Number.isNaN(value)) message = "Enter a number, such as 0.75 or 1200, without commas.";
  else if (value && !(Math.abs(value) > 1e-12 && Math.abs(value) < 1e12)) message = "That is too extreme to be right.";
  else if (text) message = complaint(value) || "";
  refuse(name, message);
  return message ? NaN : value;
}

function lineForecast(group) {
  const ratio = data.axes[0].ratio;
  const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((name) => {
    const value = read(name, (number) => ratio && number <= 0 && "A ratio is above 0. Enter the ratio, and not its log.");
    return ratio ? Math.log(value) : value;
  });
  if (faults || Number.isNaN(estimate)) return null;
  if (Number.isNaN(lower) !== Number.isNaN(upper)) {
    refuse(Number.isNaN(lower) ? "lower" : "upper", "Enter both limits, or neither.");
  }
  if (lower >= estimate) refuse("lower", "The lower limit must be below the estimate.");
  if (upper <= estimate) refuse("upper", "The upper limit must be above the estimate.");
  if (faults) return null;
  const se = (upper - lower) / (2 * data.z) || 0;
  const remarks = [];
  if (!se) remarks.push("Without limits, the estimate is taken to be the true effect.");
  if (Math.abs(estimate - (lower + upper) / 2) > se) remarks.push("The estimate is far from the middle of its limits.");
  return { ...byLine(data, group, estimate, se), remarks };
}

function strataForecast() {
  const counts = ["treated", "controls"].flatMap((arm) => {
    const whole = (least) => (number) =>
      !(Number.isInteger(number) && number >= least) && `Enter a whole number of patients, ${least} or more.`;
    const positive = read(arm, whole(0));
    const patients = read(`all${arm[0].toUpperCase()}${arm.slice(1)}`, whole(1));
    if (positive > patients) refuse(arm, "That is more than the patients in the arm.");
    return [positive, patients];
  });
  return faults || counts.some(Number.isNaN) ? null : { ...byStrata(data, ...counts), remarks: [] };
}

function percent(chance) {
  return chance > 0.99 ? "over 99%" : chance < 0.01 ? "under 1%" : `${Math.round(100 * chance)}%`;
}

function withLimits({ estimate, lower, upper }) {
  const values = [estimate, lower, upper].map((value) => (data.axes[1].ratio ? Math.exp(value) : value));
  if (!values.every((value) => Math.abs(value) < 1e12)) return "unbounded";
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(values[2] - values[1])), data.axes[1].ratio ? 2 : 0), 12);
  const [middle, least, most] = values.map((value) => value.toFixed(decimals).replace(/^-(?=[0.]*$)/, ""));
  return `${middle} (95% interval ${least} to ${most})`;
}

function extrapolates(effect, group) {
  const peers = data.trials.filter((trial) => !group || trial[4] === group);
  return peers.every(([x, se]) => effect < x - se) || peers.every(([x, se]) => effect > x + se);
}

function chanceOfSuccess(forecast) {
  const unit = byId("unit").value;
  const least = unit === "se" ? "a standard error above 0" : "a size of 1 or more";
  const size = read("size", (number) => (unit === "se" ? number <= 0 : number < 1) && `Enter ${least}.`);
  const sameTrial = Boolean(byId("same")?.checked);
  const errorless = forecast && sameTrial && !forecast.typicalSe;
  if (byId("same")) refuse("same", errorless ? "This needs the estimate's two limits." : "");
  if (!forecast || errorless || Number.isNaN(size)) return "-";
  const se = unit === "se" ? size : Math.sqrt(forecast.variances[unit] / size);
  return percent(success(forecast, se, data.z, sameTrial));
}

function update() {
  faults = 0;
  const group = byId("group")?.selectedIndex ?? 0;
  const forecast = data.grid ? strataForecast() : lineForecast(group);
  let point = null;
  if (forecast) {
    const sign = data.axes[1].sign;
    const [estimate, lower, upper] = [0.5, 0.5 - 0.475 * sign, 0.5 + 0.475 * sign].map(
      (chance) => sign * quantile(forecast.mixture, chance),
    );
    point = { effect: forecast.effect, estimate, lower, upper };
    if (extrapolates(forecast.effect, group)) forecast.remarks.push("This extrapolates beyond the effects analysed.");
  }
  byId("effect").textContent = point ? withLimits(point) : "-";
  byId("benefit").textContent = point ? percent(chanceAbove(forecast.mixture, 0)) : "-";
  byId("success").textContent = chanceOfSuccess(forecast);
  byId("remarks").textContent = forecast ? forecast.remarks.join(" ") : "";
  draw(byId("figure"), data, group, point);
}

form.addEventListener("input", update);
form.addEventListener("submit", (event) => event.preventDefault());
form.hidden = false;
update();
