// Colours lines, areas and points by their estimates of one measure. It extends map_viewer.js.
//
// An estimate is [estimate, low, high, passes, days], as `encode_estimates` writes it. `low` and
// `high` are null if it has no interval. It is then drawn thinner or smaller, in the same colour.
//
//   const scale = new EstimateScale("pm25", "µg/m³");      // The unit may be null.
//   scale.fit(estimates);                                  // Again whenever they change. Nulls are skipped.
//   layer.show([scale.item(shape, estimate, "Main Street"), ...], scale.styles);
//   heading.textContent = scale.title;
//   showLegend(list, scale.legend(LINE));                  // Or AREA or POINT, for the samples.
//
// The keys of `styles` start with "estimate", so they can be merged with a layer's other styles.
// `scale.describe(estimate)` is the text of an item's tooltip, for use in a popup.
//
// The classes have equal, round widths and span the middle 90% of the estimates, so that one extreme
// street doesn't give all others the same colour. `fit` keeps the classes while they still suit the
// estimates, so that the colours of a live map don't change their meaning at every update.

// From matplotlib's "inferno" (CC0). They get darker in order, so they can be read without seeing hue.
const ESTIMATE_COLOURS = ["#f5cd3b", "#fb9b06", "#ed6925", "#cf4446", "#a52c60", "#6f196e", "#280b53"];
const [MIN_INTERVAL_PASSES, MIN_INTERVAL_DAYS] = [6, 6]; // As in measurements/estimate.py.

const CAMPAIGN_WIDTHS = [2.2, 4.5]; // Of thin and other lines. Most of a campaign's tasks have few passes.

// A task with no estimate. A point's or an area's outline is dark enough to be seen over streets.
const NO_ESTIMATE = { color: "#cdd3d9", fill: 0.5, outline: 1.2, outlineColor: "#56606b", width: 1 };
// So pale a line can be seen in a legend only if it is wider.
const NO_ESTIMATE_IN_LEGEND = { ...NO_ESTIMATE, width: 3 };

class EstimateScale {
  constructor(name, unit, widths = [1.4, 3.5]) {
    Object.assign(this, { name, unit, widths, title: unit ? `${name} (${unit})` : name, breaks: [], step: 0 });
    this.fit([]);
  }

  fit(estimates) {
    const all = estimates.filter(Boolean), sure = all.filter(([, low]) => low !== null);
    const values = Float64Array.from(sure.length >= Math.max(20, all.length / 4) ? sure : all, ([value]) => value).sort();
    const cut = Math.floor(values.length / 20);
    if (values.length) this.chooseBreaks(values[cut], values.at(-1 - cut));
    Object.assign(this, { isEmpty: !all.length, hasFew: sure.length < all.length });
    const { length } = this.breaks;
    this.colours = Array.from({ length: length + 1 }, (_, i) => ESTIMATE_COLOURS[length ? Math.round((i * (ESTIMATE_COLOURS.length - 1)) / length) : 0]);
    const styles = (few) => this.colours.map((color, i) => [`estimate ${i} ${few}`, estimateStyle(color, few, this.widths)]);
    this.styles = Object.fromEntries([...styles(true), ...styles(false)]);
    const digits = Math.min(20, Math.max(0, -Math.floor(Math.log10(this.step || 1))));
    this.format = new Intl.NumberFormat("en", { maximumFractionDigits: Math.min(20, digits + 1) }).format;
    return this;
  }

  chooseBreaks(low, high) {
    const { breaks, step } = this, most = ESTIMATE_COLOURS.length - 1;
    const inside = breaks.filter((value) => value > low && value <= high).length;
    if (inside > breaks.length / 2 && low >= breaks[0] - 2 * step && high <= breaks.at(-1) + 2 * step) return;
    const span = Math.max(high - low, Math.abs(high) / (high > low ? 1000 : 1)) || 1, power = 10 ** Math.floor(Math.log10(span / (most + 1)));
    const count = (width) => Math.floor(high / width) - Math.floor(low / width);
    this.step = [1, 2, 2.5, 5, 10, 20].map((each) => each * power).find((width) => count(width) <= most);
    const first = Math.floor(low / this.step) + 1;
    this.breaks = Array.from({ length: Math.max(1, count(this.step)) }, (_, i) => Number(((first + i) * this.step).toPrecision(12)));
  }

  item(shape, estimate, name) {
    const scale = this, [value, low] = estimate;
    const style = `estimate ${this.breaks.filter((each) => each <= value).length} ${low === null}`;
    return { shape, style, get label() { return (name ? `${name}\n` : "") + scale.describe(estimate); } };
  }

  describe([value, low, high, passes, days]) {
    const { format, name, unit } = this, count = (number, one, many) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
    const about = days >= MIN_INTERVAL_DAYS ? "" : days === 1 ? ", for that day only" : ", for those days only";
    return [
      `${name}: ${format(value)}${unit ? ` ${unit}` : ""}`,
      `${count(passes, "pass", "passes")} on ${count(days, "day", "days")}`,
      low === null ? "Too few passes for an interval" : `95% interval ${format(low)} to ${format(high)}${about}`,
    ].join("\n");
  }

  legend(dimension = LINE) {
    if (this.isEmpty) return [["No valid measurements", {}, dimension]];
    const edges = this.breaks.map(this.format);
    const nameOf = (i) => (i === 0 ? `under ${edges[0]}` : i === edges.length ? `${edges[i - 1]} or more` : `${edges[i - 1]} to ${edges[i]}`);
    const few = [`${dimension === LINE ? "thin" : "small"}: fewer than ${MIN_INTERVAL_PASSES} passes`, estimateStyle("#59636e", true, this.widths), dimension];
    return [...this.colours.map((color, i) => [nameOf(i), estimateStyle(color, false, this.widths), dimension]), ...(this.hasFew ? [few] : [])];
  }
}

const estimateStyle = (color, few, [thin, thick]) => ({ color, cap: "round", fill: 0.9, width: few ? thin : thick, minSize: 3, shrink: few ? 0.55 : 1 });
