// The map viewer of the reports and of the live page. It runs on Leaflet (BSD 2-Clause licence).
//
// A shape is a list of parts (points, lines and the rings of polygons), made by `Viewer.part`.
// An item is { shape, style, label }. `style` is a key of its layer's styles, and `label` is the
// optional text of its tooltip. A style has these keys, of which only `color` is required:
//   color          a CSS colour
//   width, cap     the width of lines and marks in pixels, and the shape of their ends
//   fill           the opacity of the inside of areas and circles
//   outline        the width of the edge of areas and circles, in `outlineColor` or else `color`
//   dash           the dash pattern of lines and edges
//   radius         points are drawn with this radius in pixels, instead of their own in metres
//   mark           points are drawn as this SVG path, in pixels around the point
//   shrink         areas and circles are drawn at this share of their size
//   minSize        before that, smaller areas are enlarged to this many pixels
// To colour items by an estimate, see `EstimateScale` in estimate_scale.js, which is loaded with this file.
// Users' text reaches the page only as text nodes, never as HTML.

const [POINT, LINE, AREA] = [0, 1, 2];
const METRES_PER_DEGREE = 111_195;
const MIN_RADIUS = 4; // In pixels, so that a small circle stays visible.
const STREET_STYLE = { color: "#b4bcc5", width: 1 };
const DISTRICT_STYLE = { color: "#5b4a78", outline: 1.2, dash: [5, 4] };

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// The corners of an area that is enlarged to at least `minSize`, and then shrunk about its centre.
function resized({ xy, left = 0, right = 0, top = 0, bottom = 0 }, minSize, shrink) {
  const centre = [(left + right) / 2, (top + bottom) / 2], size = Math.max(right - left, bottom - top);
  const share = shrink * (size ? Math.max(1, minSize / size) : 1);
  return share === 1 ? xy : xy.map((value, i) => centre[i % 2] + share * (value - centre[i % 2]));
}

// Draws parts of one dimension in one style. A part's x is at the pixel `x * scale - origin.x`.
function paint(context, parts, dimension, style, scale, origin) {
  const { color, width = 2, cap = "butt", fill = 0, outline = 0, outlineColor = color, dash = [], radius, shrink = 1, minSize = 0 } = style;
  const mark = style.mark && new Path2D(style.mark);
  const isStroke = dimension === LINE || mark;
  Object.assign(context, { fillStyle: color, lineJoin: "round", lineCap: cap });
  Object.assign(context, isStroke ? { strokeStyle: color, lineWidth: width } : { strokeStyle: outlineColor, lineWidth: outline });
  context.setLineDash(dash);
  const finish = () => {
    if (fill && !isStroke) {
      context.globalAlpha = fill;
      context.fill();
      context.globalAlpha = 1;
    }
    if (outline || isStroke) context.stroke();
    context.beginPath();
  };
  context.beginPath();
  for (const part of parts) {
    const { rx, ry } = part, xy = dimension === AREA ? resized(part, minSize / scale, shrink) : part.xy;
    const x = xy[0] * scale - origin.x, y = xy[1] * scale - origin.y;
    if (mark) {
      context.translate(x, y);
      context.stroke(mark);
      context.translate(-x, -y);
    } else if (dimension === POINT) {
      const pixels = (own) => shrink * (radius ?? Math.max(own * scale, MIN_RADIUS));
      context.ellipse(x, y, pixels(rx), pixels(ry), 0, 0, 2 * Math.PI);
      finish();
    } else {
      context.moveTo(x, y);
      for (let i = 2; i < xy.length; i += 2) context.lineTo(xy[i] * scale - origin.x, xy[i + 1] * scale - origin.y);
      // `closePath` would take time in proportion to the whole path so far.
      if (dimension === AREA) context.lineTo(x, y);
      else finish();
    }
  }
  if (dimension === AREA) finish(); // One path for all areas leaves no seams between neighbours.
}

const overlaps = (part, min, max) => part.left <= max.x && part.right >= min.x && part.top <= max.y && part.bottom >= min.y;

// How far a point is from a shape, or Infinity if the shape is out of `reach`. Lines and areas get
// a penalty, so that a dot that is drawn on top of one can still be pointed at.
function distanceTo(shape, style, point, reach) {
  let best = Infinity, inside = false;
  for (const { dimension, xy, rx } of shape) {
    if (dimension === POINT) {
      const distance = point.distanceTo([xy[0], xy[1]]);
      if (distance <= Math.max(reach, style.radius ? 0 : rx)) best = Math.min(best, distance);
      continue;
    }
    for (let i = 0; i < xy.length - (dimension === LINE ? 2 : 0); i += 2) {
      const a = L.point(xy[i], xy[i + 1]), b = L.point(xy[(i + 2) % xy.length], xy[(i + 3) % xy.length]);
      const distance = L.LineUtil.pointToSegmentDistance(point, a, b);
      if (distance <= reach) best = Math.min(best, distance + (dimension * reach) / 2);
      const crosses = a.y > point.y !== b.y > point.y && point.x < a.x + ((point.y - a.y) * (b.x - a.x)) / (b.y - a.y);
      if (dimension === AREA && crosses) inside = !inside;
    }
  }
  return inside ? Math.min(best, reach) : best;
}

// Leaflet's canvas renderer, drawing plain items: an `L.Path` for each of 60,000 shapes is too slow.
// It relies on the renderer's private `_draw`, `_redraw`, `_ctx`, `_bounds` and `_zoom`.
const ShapeLayer = L.Canvas.extend({
  initialize(options = {}) {
    L.Canvas.prototype.initialize.call(this, options);
    Object.assign(this, { items: [], styles: {} });
    // During a zoom the canvas is only stretched, so it keeps the origin of its last update.
    this.on("update", () => { this.origin = this._map.getPixelOrigin(); });
  },

  // Replaces the items. Areas are drawn first, and then the rest in the order of `styles`.
  show(items, styles) {
    Object.assign(this, { items, styles });
    this._redraw();
  },

  _draw() {
    const scale = 2 ** this._zoom, keys = Object.keys(this.styles);
    const [min, max] = [this._bounds.min, this._bounds.max].map((corner) => corner.add(this.origin).divideBy(scale));
    const visible = Object.fromEntries(keys.map((key) => [key, [[], [], []]]));
    for (const { shape, style } of this.items) {
      for (const part of shape) if (overlaps(part, min, max)) visible[style][part.dimension].push(part);
    }
    const draw = (key, dimension) => paint(this._ctx, visible[key][dimension], dimension, this.styles[key], scale, this.origin);
    for (const key of keys) draw(key, AREA);
    for (const key of keys) [LINE, POINT].forEach((dimension) => draw(key, dimension));
  },

  // The nearest item that has a label and is within some pixels of a position. The last wins a tie.
  find(latLng, pixels) {
    const point = this._map.project(latLng, 0), reach = pixels / 2 ** this._map.getZoom();
    const min = point.subtract([reach, reach]), max = point.add([reach, reach]);
    let nearest, least = Number.MAX_VALUE;
    for (const item of this.items) {
      if (!item.shape.some((part) => overlaps(part, min, max)) || item.label === undefined) continue;
      const distance = distanceTo(item.shape, this.styles[item.style], point, reach);
      if (distance <= least) [nearest, least] = [item, distance];
    }
    return nearest;
  },
});

// Districts as outlines with names. A name is left out if it is much wider than its district, or
// would overlap another name. Zooming in shows it.
const DistrictLayer = ShapeLayer.extend({
  _draw() {
    ShapeLayer.prototype._draw.call(this);
    const context = this._ctx, scale = 2 ** this._zoom, written = [];
    Object.assign(context, { font: "600 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { fillStyle: "#3d2f57", strokeStyle: "#ffffffd9", lineWidth: 3 });
    context.setLineDash([]);
    for (const { shape, label, centre } of this.items) {
      const at = L.point(centre).multiplyBy(scale).subtract(this.origin), half = [context.measureText(label).width / 2 + 2, 8];
      const area = L.bounds(at.subtract(half), at.add(half));
      const fits = shape.some(({ left, right }) => (right - left) * scale > 1.3 * half[0]);
      if (!fits || !this._bounds.intersects(area) || written.some((other) => other.intersects(area))) continue;
      written.push(area);
      context.strokeText(label, at.x, at.y);
      context.fillText(label, at.x, at.y);
    }
  },
});

class Viewer {
  // Tiles need the Mercator projection. Without them the map is even in degrees, as a backdrop is.
  constructor(container, { box, tiles, unitsPerDegree }, options = {}) {
    this.toDegrees = (x, y) => [box[0][1] + x / unitsPerDegree, box[0][0] + y / unitsPerDegree];
    this.box = this.home = L.latLngBounds(box);
    const stretch = 1 / Math.cos((this.box.getCenter().lat * Math.PI) / 180);
    const transformation = new L.Transformation(1 / 360, 0.5, -stretch / 360, 0.5);
    const crs = tiles ? L.CRS.EPSG3857 : L.extend({}, L.CRS.EPSG4326, { transformation });
    this.map = L.map(container, { crs, zoomSnap: 0, maxZoom: 19, trackResize: false, ...options }).fitBounds(box);
    this.map.attributionControl.setPrefix("Leaflet");
    this.layers = [];
    this.tip = container.appendChild(Object.assign(element("div", "tip"), { hidden: true }));
    this.map.on("mousemove click", (event) => this.showTip(event));
    this.map.on("mouseout movestart popupopen", () => { this.tip.hidden = true; });
    L.control.scale({ position: "topright", imperial: false }).addTo(this.map);
    const fit = Object.assign(element("a", "fit", "Fit"), { href: "#", role: "button", ariaLabel: "Show the whole area" });
    L.DomEvent.disableClickPropagation(fit).on(fit, "click", L.DomEvent.preventDefault).on(fit, "click", () => this.fit());
    this.map.zoomControl.getContainer().append(fit);
    const resize = () => this.map.invalidateSize();
    new ResizeObserver(resize).observe(container);
    matchMedia("print").addEventListener("change", resize);
    container.viewer = this;
  }

  fit() {
    this.map.fitBounds(this.home, { animate: false });
  }

  // Shows tiles or else a backdrop picture behind the shapes, and what `encode_base_map` wrote.
  setBackground({ tiles, credit, backdrop, streets, districts }) {
    const itemsOf = ({ names, shapes }) => shapes.map((parts, i) => ({ shape: this.decode(parts), style: 0, label: names[i] || undefined }));
    const pane = (name, zIndex) => {
      this.map.createPane(name).style.zIndex = zIndex; // The shapes' pane has 400.
      return { pane: name };
    };
    if (streets) (this.streets ??= new ShapeLayer(pane("streets", 350)).addTo(this.map)).show(itemsOf(streets), [STREET_STYLE]);
    if (districts) {
      const items = itemsOf(districts).map((item, i) => ({ ...item, centre: this.decode(districts.centres[i])[0].xy }));
      (this.districts ??= new DistrictLayer(pane("districts", 450)).addTo(this.map)).show(items, [DISTRICT_STYLE]);
    }
    this.background?.remove();
    const attribution = element("span", "", credit ?? "").innerHTML;
    this.background = tiles
      ? L.tileLayer(tiles, { attribution, maxZoom: 19, referrerPolicy: "strict-origin", className: "tiles" })
      : backdrop && !streets ? L.imageOverlay(backdrop, this.box, { opacity: 0.75 }) : null;
    this.background?.addTo(this.map);
  }

  // Each layer has its own canvas, above the earlier ones, and is redrawn on its own.
  addLayer() {
    this.layers.push(new ShapeLayer().addTo(this.map));
    return this.layers.at(-1);
  }

  // Projects a list of [lon, lat] to pixels at zoom 0. A point's radius is in metres, and `aspect`
  // stretches it from east to west. A hole must be wound the other way from its polygon.
  part(dimension, coordinates, radius = 0, aspect = 1) {
    const part = { dimension, xy: [], rx: 0, ry: 0, left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
    for (const [lng, lat] of coordinates) {
      const { x, y } = this.map.options.crs.latLngToPoint({ lat, lng }, 0);
      if (radius) {
        const degrees = radius / METRES_PER_DEGREE;
        const corner = this.map.project([lat + degrees, lng + (aspect * degrees) / Math.cos((lat * Math.PI) / 180)], 0);
        [part.rx, part.ry] = [corner.x - x, y - corner.y];
      }
      part.xy.push(x, y);
      part.left = Math.min(part.left, x - part.rx);
      part.right = Math.max(part.right, x + part.rx);
      part.top = Math.min(part.top, y - part.ry);
      part.bottom = Math.max(part.bottom, y + part.ry);
    }
    return part;
  }

  // Reads a shape that `encode_shapes` wrote.
  decode(parts, aspect) {
    return parts.map((part) => {
      let [dimension, x, y] = part;
      const coordinates = [this.toDegrees(x, y)];
      if (dimension === POINT) return this.part(POINT, coordinates, part[3], aspect);
      for (let i = 3; i < part.length; i += 2) coordinates.push(this.toDegrees((x += part[i]), (y += part[i + 1])));
      return this.part(dimension, coordinates);
    });
  }

  fromGeoJSON({ type, coordinates, geometries }, radius) {
    const members = geometries ?? (type.startsWith("Multi") && coordinates.map((each) => ({ type: type.slice(5), coordinates: each })));
    if (members) return members.flatMap((member) => this.fromGeoJSON(member, radius));
    if (!coordinates.length) return [];
    if (type === "Point") return [this.part(POINT, [coordinates], radius)];
    if (type === "LineString") return [this.part(LINE, coordinates)];
    const isClockwise = (ring) => ring.slice(1).reduce((sum, [x, y], i) => sum + (x - ring[i][0]) * (y + ring[i][1]), 0) > 0;
    return coordinates.map((ring, i) => this.part(AREA, isClockwise(ring) === i > 0 ? ring : ring.toReversed()));
  }

  boundsOf(shape) {
    const corners = shape.flatMap(({ left, right, top, bottom }) => [[left, top], [right, bottom]]);
    return L.latLngBounds(corners.map((corner) => this.map.unproject(corner, 0)));
  }

  showTip({ latlng, containerPoint: { x, y } }) {
    const { tip } = this, item = [this.streets, ...this.layers].reduceRight((found, layer) => found ?? layer?.find(latlng, 12), undefined);
    const lines = [item, this.districts?.find(latlng, 0)].flatMap((each) => each?.label ?? []);
    tip.hidden = !lines.length;
    if (tip.hidden) return;
    tip.textContent = lines.join("\n");
    tip.style.left = `${Math.max(0, Math.min(x - tip.offsetWidth / 2, this.map.getSize().x - tip.offsetWidth))}px`;
    tip.style.top = `${Math.max(0, y - tip.offsetHeight - 14)}px`;
  }
}

// Fills a list with a legend. An entry is [name, style, the dimension of its sample].
function showLegend(list, entries) {
  const samples = [[0, 0], [-11, 0, 11, 0], [-10, -10, 10, -10, 10, 10, -10, 10]];
  list.replaceChildren(...entries.map(([name, style, dimension]) => {
    const canvas = Object.assign(element("canvas", ""), { width: 48, height: 48 });
    const context = canvas.getContext("2d");
    context.scale(2, 2);
    const radius = style.radius && style.radius + 1.5;
    paint(context, [{ xy: samples[dimension], rx: 10, ry: 10 }], dimension, { ...style, radius }, 1, { x: -12, y: -12 });
    return element("li", "", canvas, name);
  }));
}

// The viewer of `map.html`. It opens on its box, and stays within `extent` or else the box.
// It lets the page scroll until it is zoomed in.
class ReportViewer extends Viewer {
  constructor(frame, data) {
    const [[south, west], [north, east]] = data.box;
    frame.style.aspectRatio = ((east - west) * Math.cos(((south + north) * Math.PI) / 360)) / (north - south);
    const extent = data.extent ?? data.box;
    super(frame, data, { maxBounds: extent, maxBoundsViscosity: 1 });
    const { map, box } = this;
    L.rectangle(extent, { pane: "tilePane", stroke: false, color: "#fbfbfc", fillOpacity: 1, interactive: false }).addTo(map);
    this.setBackground(data);
    let boxZoom = Infinity;
    const isZoomedIn = () => map.getZoom() > boxZoom + 0.01;
    const limitDragging = () => (isZoomedIn() ? map.dragging.enable() : map.dragging.disable());
    const limitZoom = () => {
      const wasZoomedIn = isZoomedIn();
      map.options.minZoom = 0;
      boxZoom = map.getBoundsZoom(box);
      map.setMinZoom(map.getBoundsZoom(extent));
      if (!wasZoomedIn) this.fit();
      limitDragging();
    };
    limitZoom();
    map.on({ resize: limitZoom, zoomend: limitDragging });
    frame.addEventListener("wheel", (event) => {
      if (event.deltaY >= 0 && !isZoomedIn()) event.stopImmediatePropagation();
    }, { capture: true, passive: true });
    this.addLayer();
  }

  show(items, styles) {
    this.tip.hidden = true;
    this.layers[0].show(items, styles);
  }
}
