// The forecast for a new trial, as a mixture of normal distributions for its true benefit.
// `byLine` follows trial_level/prediction.py, `byStrata` reads surrogate/tabulated.py, and `success` follows forecast.py.

function normalCdf(z) {
  // Abramowitz and Stegun (1964), formula 26.2.17, whose error is under 1e-7.
  const t = 1 / (1 + 0.2316419 * Math.abs(z));
  const series = t * (0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
  const tail = (series * Math.exp((-z * z) / 2)) / Math.sqrt(2 * Math.PI);
  return z > 0 ? 1 - tail : tail;
}

function unpacked(packed) {
  // The values are little-endian 16-bit floats.
  if (!packed.values) {
    const text = atob(packed.bytes);
    packed.values = Float64Array.from({ length: text.length / 2 }, (_, place) => {
      const bits = text.charCodeAt(2 * place) + 256 * text.charCodeAt(2 * place + 1);
      const exponent = (bits >> 10) & 31;
      const size = ((bits & 1023) / 1024 + (exponent ? 1 : 0)) * 2 ** (Math.max(exponent, 1) - 15);
      return (bits >> 15 ? -size : size) * packed.scale;
    });
  }
  return packed.values;
}

function average(mixture, value) {
  let total = 0;
  let weights = 0;
  for (const part of mixture) {
    total += part.weight * value(part);
    weights += part.weight;
  }
  return total / weights;
}

function chanceAbove(mixture, limit) {
  return average(mixture, (part) => normalCdf((part.benefit - limit) / Math.sqrt(part.variance + 1e-300)));
}

function quantile(mixture, chance) {
  // By Cantelli's inequality, the 2.5% and 97.5% quantiles are within seven standard deviations of the mean.
  const mean = average(mixture, (part) => part.benefit);
  const reach = 7 * Math.sqrt(average(mixture, (part) => part.variance + (part.benefit - mean) ** 2));
  let [low, high] = [mean - reach, mean + reach];
  for (let step = 0; step < 22; step++) {
    const middle = (low + high) / 2;
    [low, high] = 1 - chanceAbove(mixture, middle) < chance ? [middle, high] : [low, middle];
  }
  return (low + high) / 2;
}

function success(forecast, se, z, sameTrial) {
  const overlap = sameTrial ? Math.min(se / forecast.typicalSe, forecast.typicalSe / se) : 0;
  return average(forecast.mixture, (part) => {
    let margin = part.benefit - z * se;
    let variance = part.variance + se ** 2;
    if (sameTrial) {
      const shared = se * overlap * part.correlation;
      margin += shared * part.error;
      variance += 2 * shared * part.covariance + shared ** 2 * (part.errorVariance - 1);
    }
    return normalCdf(margin / Math.sqrt(Math.max(variance, 1e-300)));
  });
}

function byLine(data, group, effect, se) {
  const [a, b, c, x, y, within] = ["a", "b", "c", "x", "y", "within"].map((name) => unpacked(data.lines[group][name]));
  const sign = data.axes[1].sign;
  const mixture = Array.from(a, (_, draw) => {
    const total = a[draw] ** 2 + se ** 2 + 1e-200;
    const distance = (effect - x[draw]) / total;
    return {
      weight: 1,
      benefit: sign * (y[draw] + a[draw] * b[draw] * distance),
      variance: (b[draw] * se) ** 2 / total + c[draw] ** 2,
      error: se * distance,
      errorVariance: a[draw] ** 2 / total,
      covariance: (-sign * a[draw] * b[draw] * se) / total,
      correlation: sign * within[draw % within.length],
    };
  });
  return { mixture, effect, variances: data.variances, typicalSe: se * data.errorRatio };
}

function rates(positive, patients) {
  // The midpoint rule for the beta posterior of a rate under a flat prior.
  const mean = (positive + 1) / (patients + 2);
  const reach = 5.5 * Math.sqrt((mean * (1 - mean)) / (patients + 3));
  const [low, high, count] = [Math.max(mean - reach, 0), Math.min(mean + reach, 1), 24];
  return Array.from({ length: count }, (_, place) => {
    const rate = low + ((high - low) * (place + 0.5)) / count;
    const logWeight = positive * Math.log(rate / mean) + (patients - positive) * Math.log((1 - rate) / (1 - mean));
    return { rate, weight: Math.exp(logWeight) };
  });
}

function neighbours(nodes, value) {
  // The two nodes about a value, each with its weight in a linear interpolation.
  const above = Math.max(nodes.findIndex((node, place) => node >= value || place === nodes.length - 1), 1);
  const part = (value - nodes[above - 1]) / (nodes[above] - nodes[above - 1]);
  return [[above - 1, 1 - part], [above, part]];
}

function byStrata({ grid }, treated, allTreated, controls, allControls) {
  const [benefits, variances, scores] = [unpacked(grid.benefits), unpacked(grid.variances), grid.scores];
  const mixture = [];
  for (const p of rates(treated, allTreated)) {
    for (const q of rates(controls, allControls)) {
      const gain = p.rate - q.rate;
      const place = (q.rate - Math.max(-gain, 0)) / (1 - Math.abs(gain));
      const corners = neighbours(grid.gains, gain).flatMap(([row, first]) =>
        neighbours(grid.places, place).map(([column, second]) => [row * grid.places.length + column, first * second]),
      );
      const between = (value) => corners.reduce((total, [node, weight]) => total + weight * value(node), 0);
      const quantiles = scores.map((_, at) => between((node) => benefits[node * scores.length + at]));
      const unitVariance = between((node) => variances[node]);
      quantiles.forEach((benefit, at) => {
        // Each quantile is spread over about the gap to its neighbours, so that the distribution is smooth.
        const gap = (quantiles[Math.min(at + 1, scores.length - 1)] - quantiles[Math.max(at - 1, 0)]) / 2;
        const weight = p.weight * q.weight * Math.exp(-(scores[at] ** 2) / 2);
        mixture.push({ weight, benefit, variance: (gap / 2) ** 2, unitVariance });
      });
    }
  }
  const effect = treated / allTreated - controls / allControls;
  return { mixture, effect, variances: { patients: average(mixture, (part) => part.unitVariance) } };
}
