// Every text was worded when the page was written. This only looks it up.
for (const slider of document.querySelectorAll(".slider")) {
  const stops = JSON.parse(slider.dataset.stops);
  const input = slider.querySelector("input");
  const cells = slider.querySelectorAll(".live tbody td:first-of-type");
  const show = () => {
    const [position, readings] = stops[Math.round((input.value - input.min) / input.step)];
    slider.querySelector("output").textContent = position;
    input.setAttribute("aria-valuetext", `${position}: ${readings[0][0]}`);
    readings.forEach(([value, interval, ...ends], row) => {
      cells[row].querySelector("b").textContent = value;
      cells[row].querySelector("small").textContent = interval && `(${interval})`;
      const bar = cells[row].querySelector(".bar");
      ["--value", "--low", "--high"].forEach((end, at) => bar?.style.setProperty(end, ends[at] ?? 0));
    });
  };
  input.addEventListener("input", show);
  input.addEventListener("change", show);
  slider.classList.add("ready");
  show();
}
