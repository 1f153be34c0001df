"use strict";
// Fills the first screen's slots for the reader's choice. The controls appear once that can work.
(async () => {
  const bytes = Uint8Array.from(atob(document.getElementById("choices").textContent), (c) => c.charCodeAt(0));
  const slots = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  const controls = document.getElementById("controls");
  controls.addEventListener("change", () => {
    const [scenario, outcome, region] = ["scenario", "outcome", "region"].map((name) => controls.elements[name].value);
    const keys = [[outcome, region], ["", region], [outcome, ""], ["", ""]]
      .slice(region ? 0 : 2)
      .map((rest) => [scenario, ...rest].join());
    for (const [slot, contents] of Object.entries(slots)) {
      document.getElementById(`brief-${slot}`).innerHTML = contents[keys.find((key) => key in contents)] ?? "";
    }
  });
  controls.disabled = false;
})();
