// Records the phone's fixes, and keeps them in the browser's storage until the service has them.

const FIX_EVERY = 5000; // Milliseconds between two recorded fixes.
const MAX_ERROR_M = 150; // A position that is less accurate is not recorded.
const MAX_QUEUED = 20_000; // Over a day of fixes. Beyond that, the oldest are dropped.
const BATCH = 1000; // Fixes in one request.

// JSON values that outlive a reload. If the storage is blocked or full, they last only until then.
const stored = {
  unsaved: new Map(),
  get(key) {
    try {
      return this.unsaved.has(key) ? this.unsaved.get(key) : JSON.parse(localStorage.getItem(`drive.${key}`));
    } catch {
      return null;
    }
  },
  set(key, value) {
    try {
      localStorage.setItem(`drive.${key}`, JSON.stringify(value));
      this.unsaved.delete(key);
    } catch {
      this.unsaved.set(key, value);
    }
  },
};

class Tracker {
  isOn = false;
  problem = null; // "denied", "unavailable" or "inaccurate".
  recordedAt = -Infinity; // This and `heardAt` are values of `performance.now()`.

  // `now` gives the service's time, because the phone's clock may be wrong.
  constructor(user, now, onChange) {
    Object.assign(this, { user, now, onChange, key: `fixes.${user}` });
    this.queued = this.queue.length;
  }

  // Each fix is [milliseconds since 1970, lat, lon]. Another tab may share the queue.
  get queue() {
    return stored.get(this.key) ?? [];
  }

  set queue(fixes) {
    stored.set(this.key, fixes);
    this.queued = fixes.length;
  }

  setOn(isOn) {
    Object.assign(this, { isOn, problem: null, position: undefined, recordedAt: -Infinity });
    stored.set("sharing", isOn);
    clearInterval(this.timer);
    navigator.geolocation?.clearWatch(this.watch);
    this.wakeLock?.release();
    if (!isOn) return;
    this.startWatch();
    this.keepAwake();
    // A phone that stands still may report nothing, and a new watch makes it report again.
    this.timer = setInterval(() => performance.now() - this.heardAt > (this.isWaiting ? 6 : 1) * FIX_EVERY && this.startWatch(), 1000);
  }

  startWatch() {
    navigator.geolocation.clearWatch(this.watch);
    Object.assign(this, { heardAt: performance.now(), isWaiting: true });
    const options = { enableHighAccuracy: true, maximumAge: 0, timeout: 5 * FIX_EVERY };
    this.watch = navigator.geolocation.watchPosition(({ coords }) => this.record(coords), (error) => this.fail(error), options);
  }

  // The browser releases the lock whenever the page is hidden.
  async keepAwake() {
    if (!this.isOn || document.hidden || this.wakeLock?.released === false) return;
    this.wakeLock = await navigator.wakeLock?.request("screen").catch(() => undefined);
    this.maySleep = !this.wakeLock;
    if (!this.isOn) this.wakeLock?.release();
  }

  record({ latitude, longitude, accuracy }) {
    Object.assign(this, { heardAt: performance.now(), isWaiting: false, problem: accuracy > MAX_ERROR_M ? "inaccurate" : null });
    if (!this.problem) {
      this.position = [latitude, longitude].map((degrees) => +degrees.toFixed(6));
      if (this.heardAt - this.recordedAt >= 0.9 * FIX_EVERY) {
        this.recordedAt = this.heardAt;
        this.queue = [...this.queue.slice(1 - MAX_QUEUED), [Math.round(this.now()), ...this.position]];
      }
    }
    this.onChange();
  }

  fail({ code, PERMISSION_DENIED }) {
    if (code === PERMISSION_DENIED) this.setOn(false);
    Object.assign(this, { isWaiting: false, problem: code === PERMISSION_DENIED ? "denied" : "unavailable" });
    this.onChange();
  }

  // Sends the queue, oldest first. A fix leaves it only when the service has answered.
  async upload(post) {
    for (let batch; (batch = this.queue.slice(0, BATCH)).length; ) {
      try {
        await post(batch.map(([time, lat, lon]) => ({ user: this.user, time, lat, lon })));
      } catch (error) {
        // The service never takes such a batch, which would hold up all later fixes.
        if (!error.message.startsWith("No fix of the batch can be used")) throw error;
      }
      const sent = new Set(batch.map(([time]) => time));
      this.queue = this.queue.filter(([time]) => !sent.has(time));
    }
  }
}
