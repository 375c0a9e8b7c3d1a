// The daemon draws the page. This keeps it fresh, and says so loudly when it cannot.
"use strict";

const EVERY_MS = 2000;
const PATIENCE_MS = 8000;
const live = document.getElementById("live");
const lost = document.getElementById("lost");
const title = document.title;
let heard = new Date();

// Only the parts that changed are replaced, so that a selection in the others survives.
function show(html) {
  const fresh = document.createElement("template");
  fresh.innerHTML = html;
  for (const part of fresh.content.querySelectorAll("[id]")) {
    const old = document.getElementById(part.id);
    if (!old) return void (live.innerHTML = html); // the daemon was upgraded
    if (!old.isEqualNode(part)) old.replaceWith(part);
  }
}

function setLost(reason) {
  document.body.classList.toggle("lost", Boolean(reason));
  lost.hidden = !reason;
  const text = `No contact with the daemon (${reason}). ` +
    `What is shown is frozen at ${heard.toLocaleTimeString()}.`;
  if (lost.textContent !== text) lost.textContent = text;
  const flag = reason ? "No contact" : document.getElementById("verdict").dataset.flag;
  document.title = flag ? `${flag} · ${title}` : title;
}

async function refresh() {
  try {
    // Relative to the page's path, but without any login in its address, which fetch refuses.
    const address = new URL("live", location.origin + location.pathname);
    const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (answer.ok) {
      show(await answer.text());
      heard = new Date();
    }
    setLost(answer.ok ? "" : `error ${answer.status}`);
  } catch (error) {
    setLost("no answer");
  }
  setTimeout(refresh, EVERY_MS);
}

// A tablet that wakes up must not show old values as if they were live.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - heard > EVERY_MS + PATIENCE_MS) setLost("reconnecting");
});
setTimeout(refresh, EVERY_MS);
