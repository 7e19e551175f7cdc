// The report's 3D view: an orthographic projection on a 2D canvas, which needs no WebGL.
// scene.py makes the data. Lengths are tenths of an ångström from the centre of the box.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const scene = JSON.parse(byId("scene").textContent);
  const canvas = byId("view"), slider = byId("frame"), runs = byId("run"), hint = byId("hint");
  const pen = canvas.getContext("2d");
  const HOME = { yaw: -0.5, pitch: 0.35, zoom: 1 };
  const GREY = "#7b8794", INTERSTITIAL = "#d55e00", VACANCY = "#3e6f9e", BOUNDARY = "#8a7a5c";
  const OVERLAP = 1.25; // discs of the facets' own areas would leave gaps
  const camera = { ...HOME };
  let targets = []; // where each loop was last drawn
  let pointed = null; // the id of the loop under the pointer
  let player = null;

  const run = () => scene.runs[runs.selectedIndex];
  const frame = () => run().frames[slider.valueAsNumber];
  const triples = (flat) => Array.from({ length: flat.length / 3 }, (_, n) => flat.slice(3 * n, 3 * n + 3));
  const along = (start, vector, times) => start.map((x, axis) => x + times * vector[axis]);

  // To [right, down, towards the viewer], with z upright.
  function turn([x, y, z]) {
    const { yaw, pitch } = camera;
    const away = x * Math.sin(yaw) + y * Math.cos(yaw);
    return [
      x * Math.cos(yaw) - y * Math.sin(yaw),
      -z * Math.cos(pitch) - away * Math.sin(pitch),
      z * Math.sin(pitch) - away * Math.cos(pitch),
    ];
  }

  function trace(points) {
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
  }

  function stroke(points, colour, width) {
    trace(points);
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
  }

  function arrow([x0, y0], [x1, y1], colour) {
    const angle = Math.atan2(y1 - y0, x1 - x0), head = Math.min(6, Math.hypot(x1 - x0, y1 - y0));
    const barb = (side) => [x1 - head * Math.cos(angle + side), y1 - head * Math.sin(angle + side)];
    stroke([[x0, y0], [x1, y1], barb(0.45), [x1, y1], barb(-0.45)], colour, 1.3);
  }

  // Corner n lies on the far side of box vector k if bit k of n is set.
  function corners(cell) {
    const vectors = triples(cell);
    return Array.from({ length: 8 }, (_, n) => vectors.reduce((p, v, k) => along(p, v, ((n >> k) & 1) - 0.5), [0, 0, 0]));
  }

  function drawBox(points) {
    points.forEach((point, n) => {
      for (const bit of [1, 2, 4]) if (!(n & bit)) stroke([point, points[n | bit]], "#b8c2cc", 1);
    });
  }

  function drawClusters({ centres, sizes, siteRadius }, project, scale) {
    triples(centres).forEach((centre, n) => {
      const [x, y, depth] = project(centre);
      pen.globalAlpha = 0.4 + 0.25 * depth;
      pen.fillStyle = sizes[n] > 0 ? INTERSTITIAL : VACANCY;
      pen.beginPath();
      pen.arc(x, y, Math.max(1, siteRadius * scale * Math.cbrt(Math.abs(sizes[n]))), 0, 2 * Math.PI);
      pen.fill();
    });
    pen.globalAlpha = 1;
  }

  // Like a soap film, a boundary is faint where it faces the viewer and darker where it is seen edge on.
  function drawBoundaries({ facets = [] }, project, scale, boxRadius) {
    const vectors = triples(facets);
    const area = vectors.reduce((sum, vector, n) => sum + (n % 2) * Math.PI * Math.hypot(...vector) ** 2, 0);
    const opacity = Math.min(0.06, (0.18 * boxRadius ** 2) / area); // many films in a row must not hide the loops
    pen.fillStyle = BOUNDARY;
    for (let n = 0; n < vectors.length; n += 2) {
      const [x, y] = project(vectors[n]), [right, down, towards] = turn(vectors[n + 1]);
      const radius = Math.hypot(right, down, towards), facing = Math.max(Math.abs(towards) / radius, 0.15);
      pen.globalAlpha = opacity / facing;
      pen.beginPath();
      pen.ellipse(x, y, OVERLAP * scale * radius * facing, OVERLAP * scale * radius, Math.atan2(down, right), 0, 2 * Math.PI);
      pen.fill();
    }
    pen.globalAlpha = 1;
  }

  function drawGrainIds({ grains = [] }, project) {
    Object.assign(pen, { font: "600 13px system-ui, sans-serif", textAlign: "center", fillStyle: BOUNDARY });
    Object.assign(pen, { strokeStyle: "white", lineWidth: 3 });
    for (const [id, centre] of grains) {
      const [x, y] = project(centre);
      pen.strokeText(id, x, y + 4);
      pen.fillText(id, x, y + 4);
    }
  }

  function drawLoop(loop, project) {
    const [id, kind, size, family, habit, mobility, diameter, centre, burgers, contour, grain, distance] = loop;
    const colour = scene.colours[family] || GREY, [x, y, depth] = project(centre);
    const rim = triples(contour).map(project);
    pen.setLineDash(kind === "vacancy" ? [4, 4] : []);
    pen.globalAlpha = Math.min(1, 0.9 + 0.3 * depth);
    stroke([...rim, ...rim.slice(0, 1)], colour, id === pointed ? 4 : 2);
    pen.fillStyle = colour + (kind === "vacancy" ? "14" : "48");
    pen.fill();
    pen.setLineDash([]);
    pen.globalAlpha = 1;
    if (byId("arrows").checked) arrow([x, y], project(along(centre, burgers, 5)), "#1f2933");
    const reach = Math.max(8, ...rim.map((point) => Math.hypot(point[0] - x, point[1] - y)));
    const home = distance ? `\nin grain ${grain}, ${distance} nm from a boundary` : "";
    const text = `Loop ${id}: ${family} on ${habit}\n${kind}, ${size} defects, ${diameter} nm\n${mobility}${home}`;
    targets.push({ id, x, y, reach, text });
  }

  function drawScales(width, height, scale) {
    Object.assign(pen, { fillStyle: GREY, font: "12px system-ui, sans-serif", textAlign: "center" });
    const foot = [44, height - 44, 0];
    triples([1, 0, 0, 0, 1, 0, 0, 0, 1]).forEach((axis, n) => {
      arrow(foot, along(foot, turn(axis), 26), GREY);
      const [x, y] = along(foot, turn(axis), 35);
      pen.fillText("xyz"[n], x, y + 4);
    });
    const longest = 1.2 / scale; // nm in 120 pixels
    const decade = 10 ** Math.floor(Math.log10(longest));
    const nm = decade * [5, 2, 1].find((step) => step * decade <= longest), pixels = 100 * nm * scale;
    stroke([[width - 20 - pixels, height - 18], [width - 20, height - 18]], GREY, 2);
    pen.fillText(`${+nm.toPrecision(1)} nm`, width - 20 - pixels / 2, height - 25);
  }

  function draw() {
    const { clientWidth: width, clientHeight: height } = canvas, shown = frame();
    if (!width || !height) return;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = "round";
    // The last frame sets the scale, so that the box does not breathe as the slider moves.
    const radius = Math.max(...corners(run().frames.at(-1).cell).map((corner) => Math.hypot(...corner)));
    const scale = (0.49 * camera.zoom * Math.min(width, height)) / radius;
    const project = (point) => {
      const [x, y, depth] = turn(point);
      return [width / 2 + scale * x, height / 2 + scale * y, depth / radius];
    };
    drawBox(corners(shown.cell).map(project));
    if (byId("grains").checked) drawBoundaries(shown, project, scale, radius);
    if (byId("clusters").checked) drawClusters(shown, project, scale);
    for (const [family, points] of shown.lines) stroke(triples(points).map(project), scene.colours[family] || GREY, 3.5);
    targets = [];
    const depth = (loop) => turn(loop[7])[2];
    for (const loop of [...shown.loops].sort((a, b) => depth(a) - depth(b))) drawLoop(loop, project);
    if (byId("grains").checked) drawGrainIds(shown, project);
    drawScales(width, height, scale);
  }

  function showFrame() {
    const { label, loops, loopCount, sizes, clusterCount, grains, grainCount } = frame(), { frames, total } = run();
    const parts = [label, `${loopCount} loop${loopCount === 1 ? "" : "s"}`];
    if (loops.length < loopCount) parts.push(`the largest ${loops.length} are drawn`);
    if (sizes.length < clusterCount) parts.push(`${sizes.length} of ${clusterCount} other defects are drawn`);
    if (grains) parts.push(`${grainCount} grains${grains.length < grainCount ? `, the largest ${grains.length} named` : ""}`);
    if (frames.length < total) parts.push(`the slider holds ${frames.length} of ${total} frames`);
    byId("place").textContent = parts.join(" · ");
    hint.hidden = true;
    draw();
  }

  function showRun() {
    slider.max = run().frames.length - 1;
    slider.value = slider.max;
    slider.disabled = byId("play").disabled = run().frames.length < 2;
    showFrame();
  }

  function togglePlay() {
    const step = () => {
      slider.value = slider.valueAsNumber + 1;
      showFrame();
      if (slider.value === slider.max) togglePlay();
    };
    if (!player && slider.value === slider.max) slider.value = 0;
    player = player ? clearInterval(player) : setInterval(step, Math.max(60, Math.min(500, 8000 / slider.max)));
    byId("play").textContent = player ? "Pause" : "Play";
    showFrame();
  }

  function move(yaw, pitch, zoom = 1) {
    camera.yaw += yaw;
    camera.pitch = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, camera.pitch + pitch));
    camera.zoom = Math.max(0.5, Math.min(20, camera.zoom * zoom));
    hint.hidden = true;
    draw();
  }

  function point(x, y) {
    const distance = (target) => Math.hypot(target.x - x, target.y - y);
    const [found] = targets.filter((target) => distance(target) < target.reach).sort((a, b) => distance(a) - distance(b));
    hint.hidden = !found;
    hint.textContent = found?.text ?? "";
    if (pointed === (found?.id ?? null)) return;
    pointed = found?.id ?? null;
    draw();
  }

  function addToKey(label, shape, colour) {
    const row = byId("key").appendChild(document.createElement("div"));
    row.append(Object.assign(document.createElement("i"), { className: shape }), label);
    row.firstChild.style.color = colour;
  }

  let grip = null;
  canvas.onpointerdown = (event) => {
    grip = event;
    canvas.setPointerCapture(event.pointerId);
    point(event.offsetX, event.offsetY);
  };
  canvas.onpointermove = (event) => {
    if (!grip) return point(event.offsetX, event.offsetY);
    move((event.clientX - grip.clientX) / 150, (event.clientY - grip.clientY) / 150);
    grip = event;
  };
  canvas.onpointerup = canvas.onpointercancel = () => (grip = null);
  canvas.onkeydown = (event) => {
    const by = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
    if (!by) return;
    event.preventDefault();
    move(...by);
  };
  // The wheel scrolls the page until the view has been clicked.
  canvas.addEventListener("wheel", (event) => {
    if (document.activeElement !== canvas) return;
    event.preventDefault();
    move(0, 0, event.deltaY < 0 ? 1.15 : 1 / 1.15);
  }, { passive: false });
  slider.oninput = showFrame;
  runs.onchange = showRun;
  byId("play").onclick = togglePlay;
  byId("clusters").onchange = byId("grains").onchange = byId("arrows").onchange = draw;
  byId("closer").onclick = () => move(0, 0, 1.3);
  byId("farther").onclick = () => move(0, 0, 1 / 1.3);
  byId("reset").onclick = () => (Object.assign(camera, HOME), draw());

  const familiesIn = ({ loops, lines }) => [...loops.map((loop) => loop[3]), ...lines.map((line) => line[0])];
  const families = new Set(scene.runs.flatMap((each) => each.frames.flatMap(familiesIn)));
  for (const family of families) addToKey(family, "ring", scene.colours[family] || GREY);
  if (families.size) addToKey("vacancy loop", "ring dashed", GREY);
  addToKey("interstitials", "dot", INTERSTITIAL);
  addToKey("vacancies", "dot", VACANCY);
  if (scene.runs.some((each) => each.frames.some(({ grains }) => grains))) {
    addToKey("grain boundary", "film", BOUNDARY);
    byId("grains").parentElement.hidden = false;
  }
  for (const { name } of scene.runs) runs.add(new Option(name));
  runs.hidden = scene.runs.length < 2;
  showRun();
  new ResizeObserver(draw).observe(canvas);
})();
