/** The JSON at a path of the node. A failure throws the node's own explanation. */
export async function fetchJson(path) {
  // Resolved against the origin, since a browser refuses an address that still holds a login.
  const response = await fetch(new URL(path, location.origin)).catch(() => {
    throw new Error("The node does not answer.");
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Error(body.detail ?? `The node answered with status ${response.status}.`);
}
