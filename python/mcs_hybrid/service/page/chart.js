// The map. Users' names reach the page only through `element`, which writes them as text.

const $ = (selector) => document.querySelector(selector);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Vehicles are drawn on one canvas, since ten thousand markers would stall the page.
class Fleet {
  static GLIDING = 2000;

  constructor(map) {
    this.map = map;
    this.vehicles = new Map();
    this.asked = new Set();
    this.canvas = element("canvas", "fleet");
    this.inks = { plain: colour("paid"), held: colour("held"), stale: colour("cancelled") };
    map.createPane("fleet").append(this.canvas);
    map.getPane("fleet").style.zIndex = 450;
    map.on("zoomanim", () => { this.canvas.hidden = true; });
    map.on("zoomend", () => { this.canvas.hidden = false; });
    map.on("move zoomend resize", () => this.draw());
  }

  // A vehicle glides to each new fix, and takes as long as the fix did in a demo.
  update(rows, staleBefore, speed) {
    const now = performance.now();
    const calm = rows.length > Fleet.GLIDING || matchMedia("(prefers-reduced-motion)").matches;
    this.vehicles = new Map(rows.map(([user, time, lat, lon]) => {
      const old = this.vehicles.get(user), to = L.latLng(lat, lon), stale = time <= staleBefore;
      if (old?.time === time) return [user, { ...old, stale }];
      const from = old ? this.place(old, now) : to;
      const takes = calm || !old ? 0 : Math.min((time - old.time) / speed, speed > 1 ? 4500 : 800);
      const trail = old && this.asked.has(user) ? [...old.trail.slice(-60), from] : [];
      return [user, { time, from, to, since: now, takes, trail, stale }];
    }));
    this.draw();
  }

  place({ from, to, since, takes }, now) {
    const share = takes > 0 ? Math.min((now - since) / takes, 1) : 1;
    return L.latLng(from.lat + share * (to.lat - from.lat), from.lng + share * (to.lng - from.lng));
  }

  nearest(point) {
    let best = null, reach = 9;
    for (const [user, vehicle] of this.vehicles) {
      const at = this.place(vehicle, performance.now());
      const distance = this.map.latLngToContainerPoint(at).distanceTo(point);
      if (distance < reach) [best, reach] = [user, distance];
    }
    return best;
  }

  draw() {
    const { map, canvas, inks } = this, size = map.getSize(), now = performance.now();
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    [canvas.width, canvas.height] = [size.x * devicePixelRatio, size.y * devicePixelRatio];
    [canvas.style.width, canvas.style.height] = [`${size.x}px`, `${size.y}px`];
    const pen = canvas.getContext("2d"), radius = this.vehicles.size > Fleet.GLIDING ? 1.3 : 2.4;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const dot = ({ x, y }, size, ink) => {
      pen.beginPath();
      pen.arc(x, y, size, 0, 2 * Math.PI);
      pen.fillStyle = ink;
      pen.fill();
    };
    const pixel = (at) => map.latLngToContainerPoint(at);
    let moving = false;
    for (const vehicle of this.vehicles.values()) {
      dot(pixel(this.place(vehicle, now)), radius, vehicle.stale ? inks.stale : inks.plain);
      moving ||= now < vehicle.since + vehicle.takes;
    }
    Object.assign(pen, { lineWidth: 3, lineJoin: "round", lineCap: "round", strokeStyle: inks.held });
    for (const vehicle of [...this.asked].map((user) => this.vehicles.get(user)).filter(Boolean)) {
      const here = pixel(this.place(vehicle, now));
      pen.beginPath();
      for (const { x, y } of [...vehicle.trail.map(pixel), here]) pen.lineTo(x, y);
      pen.stroke();
      dot(here, 12, `${inks.held}44`);
      dot(here, 7, "#fff");
      dot(here, 5.5, inks.held);
    }
    clearTimeout(this.timer);
    if (moving && !document.hidden) this.timer = setTimeout(() => this.draw(), 40);
  }
}

class Chart {
  constructor(onTask) {
    this.onTask = onTask;
    this.map = L.map("map", { zoomSnap: 0.1, maxZoom: 19, renderer: L.canvas({ tolerance: 5 }) });
    this.map.attributionControl.setPrefix("Leaflet");
    this.map.createPane("ground").style.zIndex = 250;
    this.shapes = new Map();
    this.fleet = new Fleet(this.map);
    this.map.on("zoomend", () => this.shapes.forEach((shape) => this.style(shape)));
    L.control.scale({ position: "topright", imperial: false }).addTo(this.map);
  }

  setGround({ box, tiles, credit, streets }) {
    if (!this.ground) this.map.fitBounds((this.box = L.latLngBounds(box)));
    this.ground?.remove();
    const attribution = element("span", "", credit ?? "").innerHTML;
    this.ground = tiles
      ? L.tileLayer(tiles, { attribution, maxZoom: 19, referrerPolicy: "strict-origin" })
      : L.imageOverlay(streets, box, { pane: "ground", opacity: 0.7 });
    this.ground.addTo(this.map);
  }

  // A task's shape never changes, but an undone task's name may be given to another.
  setTasks(features, stateOf) {
    const kept = new Map();
    for (const { geometry, properties: task } of features) {
      const key = JSON.stringify([task.radius_m, geometry]);
      let shape = this.shapes.get(task.id);
      if (shape?.key === key) this.shapes.delete(task.id);
      else shape = { key, layer: this.outline(geometry, task) };
      if (shape.state !== (shape.state = stateOf(task))) this.style(Object.assign(shape, { task }));
      kept.set(task.id, Object.assign(shape, { task }));
    }
    this.shapes.forEach(({ layer }) => layer.remove());
    this.shapes = kept;
    this.framed ??= this.frame(features);
  }

  // The box may be far wider than the tasks. One outside it is likelier a slip than worth showing.
  frame(features) {
    const places = features.flatMap(({ properties: { id } }) => {
      const bounds = this.shapes.get(id).layer.getBounds();
      return this.box.intersects(bounds) ? [bounds.getSouthWest(), bounds.getNorthEast()] : [];
    });
    if (places.length) this.map.fitBounds(L.latLngBounds(places).pad(0.04), { maxZoom: 14, animate: false });
    return true;
  }

  outline(geometry, { id, radius_m: radius }) {
    const layer = L.geoJSON(geometry, { pointToLayer: (_, at) => L.circle(at, { radius }) });
    return layer.on("click", (event) => this.onTask(id, event)).addTo(this.map);
  }

  style({ layer, state }) {
    const color = colour(state), faint = state === "later" || state === "cancelled";
    const width = Math.max(2.5, Math.min(2 * (this.map.getZoom() - 10), 9));
    layer.invoke("setStyle", { color, fillOpacity: faint ? 0.08 : 0.25, opacity: faint ? 0.8 : 0.95 });
    const weigh = (part) => {
      if (part.eachLayer) return part.eachLayer(weigh);
      const line = !(part instanceof L.Polygon || part instanceof L.Circle);
      part.setStyle({ weight: (line ? width : 2) * (faint ? 0.7 : 1) });
    };
    weigh(layer);
  }

  show(at, content) {
    L.popup({ maxWidth: 260 }).setLatLng(at).setContent(content).openOn(this.map);
  }
}
