// The server's routes.

const RETRY_MILLISECONDS = 500;

// A busy server is asked again, for as long as the answer is still wanted.
export async function call(route, body, isWanted = () => true) {
  const isFile = body instanceof Blob;
  const request = body && {
    method: "POST",
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
  };
  for (;;) {
    const response = await fetch(`_api/${route}`, request).catch(() => {
      throw new Error("the server does not answer. Start it again and reload; your game is kept.");
    });
    const answer = await response.json().catch(() => ({ error: "the server failed; its terminal says why" }));
    if (response.ok) return answer;
    if (response.status !== 429 || !isWanted()) throw new Error(answer.error);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
  }
}

const lastInLane = {};

// A search runs to its end though its answer is no longer wanted, so a tab has one of a kind at a time.
export function search(route, body, isWanted) {
  const lane = route === "move" ? "move" : "analysis";
  const answer = Promise.allSettled([lastInLane[lane]]).then(() => (isWanted() ? call(route, body, isWanted) : {}));
  return (lastInLane[lane] = answer);
}
