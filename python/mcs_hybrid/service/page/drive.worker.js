// The service worker of the driver's page. It keeps a copy, so that a reload works while offline.

const CACHE = "mcs-hybrid-drive", PAGE = self.location.pathname;

async function fetchPage() {
  const cache = await caches.open(CACHE);
  const response = await fetch(PAGE, { signal: AbortSignal.timeout(10_000) }).catch(() => undefined);
  if (!response?.ok || response.redirected) return (await cache.match(PAGE)) ?? response ?? Response.error();
  await cache.put(PAGE, response.clone());
  return response;
}

self.addEventListener("install", (event) => event.waitUntil(fetchPage().then(() => self.skipWaiting())));
self.addEventListener("fetch", (event) => {
  if (event.request.mode === "navigate" && new URL(event.request.url).pathname === PAGE) event.respondWith(fetchPage());
});
