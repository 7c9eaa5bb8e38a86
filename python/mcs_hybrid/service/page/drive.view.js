// Shows the driver's ask, its map and the earnings. Users' text reaches the page only as text nodes.

const MAX_NAMES = 4; // Places that are named in an ask's summary.
const RESULT_MILLISECONDS = 600_000; // How long an ask that is over stays at the top of the page.
const $ = (selector) => document.querySelector(selector);
const REASONS = {
  "went silent": "Your positions stopped arriving during the stint.",
  "sent no valid measurement": "Your sensor sent no valid measurement.",
  "served nothing": "You passed none of the places that were still wanted.",
  "never got the ask": "The ask didn't reach you in time.",
  "not accepted in time": "It wasn't accepted before it began.",
  declined: "You declined it.",
  "withdrawn by the operator": "The operator withdrew it.",
  "reported as a no-show": "The operator reported that it wasn't done.",
};

const count = (number, noun, plural = `${noun}s`) => `${number.toLocaleString()} ${number === 1 ? noun : plural}`;
const reasonOf = ({ reason }) => REASONS[reason] ?? reason;

// A screen reader announces every change of a live region, so unchanged text is left alone.
function setText(selector, text = "") {
  if ($(selector).textContent !== text) $(selector).textContent = text;
}

function formatMoney(amount, { currency }) {
  const digits = { minimumFractionDigits: currency || amount % 1 ? 2 : 0, maximumFractionDigits: 6 };
  return [amount.toLocaleString(undefined, digits), currency].filter(Boolean).join(" ");
}

function formatCountdown(milliseconds) {
  const seconds = Math.ceil(milliseconds / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

function formatSpan({ start, end }, { zone }) {
  const [from, to] = [start, end].map((time) => new Date(time).toLocaleTimeString(undefined, { timeZone: zone, timeStyle: "short" }));
  const seconds = Math.round((Date.parse(end) - Date.parse(start)) / 1000);
  const length = seconds % 60 ? `${seconds} s` : `${seconds / 60} min`;
  return seconds ? `${from === to ? from : `${from} to ${to}`} (${length})` : from;
}

function formatPlaces(names) {
  const known = names.filter(Boolean), more = known.length - MAX_NAMES;
  if (!known.length) return names.length ? "The streets on the map" : "";
  return known.slice(0, MAX_NAMES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

// What the top of the page says about an ask. `look` is a CSS class, and the buttons have labels.
function describeAsk(ask, state, now) {
  const [start, end] = [ask.start, ask.end].map(Date.parse), isAnswered = Boolean(ask.accepted);
  const answer = isAnswered ? {} : { accept: state.accept ? "Accept" : "OK", decline: "Decline" };
  const served = ask.served ? `You covered ${count(ask.served, "place")}.` : "";
  if (ask.reason) return { look: "unpaid", title: { declined: "Declined", expired: "Expired" }[ask.state] ?? "Not paid", note: reasonOf(ask) };
  // An instant is paid as it is asked, and a recorded stint is over by then.
  if (!state.drives_later && ask.state === (start === end ? "paid" : "held") && !ask.paid_out && !isAnswered) {
    const note = start === end ? "Take a measurement where you are now." : "Send what your sensor recorded in this time.";
    return { look: "new", title: "New ask", note, ...answer };
  }
  if (ask.state !== "held") return { look: "paid", title: "Earned", note: served };
  const rule = state.pay === "delivery" ? "You are paid if you pass a place that is still wanted." : "";
  if (now < start) {
    const countdown = `${state.accept && !isAnswered ? "Answer in" : "Starts in"} ${formatCountdown(start - now)}`;
    return isAnswered
      ? { look: "active", title: "Accepted", countdown, note: rule, decline: "Cancel this stint" }
      : { look: "new", title: "New ask", countdown, note: rule, ...answer };
  }
  if (state.accept && !isAnswered) return { look: "unpaid", title: "Expired", note: REASONS["not accepted in time"] };
  if (now >= end) return { look: "active", title: "Finished", note: `${served} It will be checked in a few minutes. Keep sharing until then.` };
  const countdown = `${formatCountdown(end - now)} left`;
  return { look: "active", title: "Under way", countdown, note: served || rule, progress: (now - start) / (end - start), ...answer };
}

// Returns the ask that is shown, if any.
function showAsk(state, now, isHeard) {
  const latest = state.stints.find(({ id }) => id === state.shown);
  const ask = latest && (latest.state === "held" || now < Date.parse(latest.end) + RESULT_MILLISECONDS) ? latest : undefined;
  const idle = state.paused ? { title: "Paused", note: "The operator has paused the asks." }
    : state.end && now > state.end ? { title: "The campaign is over", note: "There will be no more asks. You can turn sharing off." }
    : isHeard ? { title: "Waiting for an ask", note: "Drive as usual, and keep this page open. A new ask makes a sound." }
    : { title: "No position yet", note: "You can be asked only while your position arrives, from this page or from a tracker." };
  const { look = "", title, countdown, note, progress, accept, decline } = ask ? describeAsk(ask, state, now) : idle;
  $("#ask").className = look;
  setText("#title", title);
  setText("#countdown", countdown);
  setText("#pay", ask && `${state.currency ? "" : "Pay "}${formatMoney(ask.cost, state)}`);
  setText("#places", ask && formatPlaces(state.places));
  setText("#detail", ask ? `${formatSpan(ask, state)}. ${note}`.trim() : note);
  Object.assign($("#progress"), { hidden: progress === undefined, value: progress ?? 0 });
  for (const [selector, label] of [["#accept", accept], ["#decline", decline]]) {
    setText(selector, label);
    $(selector).hidden = !label;
  }
  $("#buttons").hidden = !decline;
  return ask;
}

function showEarnings(state) {
  for (const [selector, key] of [["#owed", "owed"], ["#paid-out", "paid_out"], ["#held", "held"]]) setText(selector, formatMoney(state[key], state));
  $("#stints").replaceChildren(...state.stints.map((stint) => {
    const day = new Date(stint.start).toLocaleDateString(undefined, { timeZone: state.zone, day: "numeric", month: "short" });
    const note = stint.reason ? `Not paid. ${reasonOf(stint)}` : stint.state === "held" ? "Not yet earned." : stint.paid_out ? "Paid out." : "Earned.";
    const amount = formatMoney(stint.state === "held" ? stint.cost : stint.earned, state);
    return element("li", stint.earned ? "paid" : "", `${day}, ${formatSpan(stint, state)}`, element("b", "", amount), element("p", "note", note));
  }));
}

// The ask's places and the driver. It can't be dragged, so that the page scrolls under a thumb.
class AskMap extends Viewer {
  static STYLES = {
    asked: { color: "#0072b2", fill: 0.2, outline: 2, width: 5, cap: "round" },
    served: { color: "#009e73", fill: 0.3, outline: 2, width: 5, cap: "round" },
    halo: { color: "#f0a500", fill: 0.35, radius: 14 },
    driver: { color: "#1d2329", fill: 1, radius: 7, outline: 2.5, outlineColor: "#fff" },
  };

  constructor(data) {
    const container = Object.assign(element("div", "viewer"), { id: "map", ariaLabel: $("#map").ariaLabel });
    $("#map").replaceWith(container);
    super(container, data, { dragging: false, scrollWheelZoom: false, zoomAnimation: false });
    this.setBackground(data);
    this.layer = this.addLayer();
    this.places = data.shapes.map((parts, i) => ({ shape: this.decode(parts), style: data.served[i] ? "served" : "asked", label: data.names[i] ?? undefined }));
    this.home = L.latLngBounds(data.focus);
    this.map.on("resize", () => this.fit());
    this.fit();
    this.layer.show(this.places, AskMap.STYLES);
  }

  remove() {
    this.map.remove();
    this.map.invalidateSize = () => {}; // The viewer calls this when its container leaves the page.
  }

  showDriver(position) {
    if (!position || String(position) === String(this.position)) return;
    this.position = position;
    const shape = [this.part(POINT, [[position[1], position[0]]])];
    if (!this.map.getBounds().pad(-0.05).contains(position)) this.map.fitBounds(this.home.extend(position).pad(0.15), { animate: false });
    this.layer.show([...this.places, { shape, style: "halo" }, { shape, style: "driver", label: "You" }], AskMap.STYLES);
  }
}
