// Under `apnea-edge serve`, show what the monitor is doing. Anywhere else there is nothing to ask.
"use strict";

const POLL_MS = 5000;
const live = document.querySelector("#live");

async function showLiveState() {
  try {
    if (!document.hidden) {
      const answer = await fetch("live.json");
      if (answer.status === 404) return;
      live.textContent = (await answer.json()).text;
      live.hidden = false;
    }
  } catch {
    // An old number must not pass for a present one.
    live.textContent = "The computer that records does not answer.";
  }
  setTimeout(showLiveState, POLL_MS);
}

if (location.protocol.startsWith("http")) showLiveState();
