// This script draws the report's 3D view, as an orthographic projection on a 2D canvas, which needs no WebGL.
//
// view_3d.py makes the data, and viewer.html has the canvas and the controls. Points are in tenths of an ångström from
// the centre of the box, and come as flat lists of x, y and z. Every change draws the whole view again.
(() => {
  "use strict";

  // Colours
  const GREY = "#7b8794";
  const INK = "#1f2933";
  const BOX_EDGE = "#b8c2cc";
  const INTERSTITIAL = "#d55e00";
  const VACANCY = "#3e6f9e";
  const BOUNDARY = "#8a7a5c";

  // Drawing
  const UNITS_PER_NM = 100;
  const BOX_FILL = 0.49; // of the canvas's shorter side, for the box's radius; it then fits however it is turned
  const BURGERS_STRETCH = 5; // a Burgers vector of its true length would be too short to see
  const FACET_OVERLAP = 1.25; // discs of the facets' own areas would leave gaps
  const MOST_FACET_OPACITY = 0.06; // of a boundary that faces the viewer
  const ALL_FACETS_OPACITY = 0.18; // shared among the boundaries by area, since many in a row must not hide the loops
  const LEAST_FACING = 0.15; // cosine; a facet that is seen edge on keeps this share of its width
  const LONGEST_SCALE_BAR = 120; // pixels

  // Controls
  const HOME = { yaw: -0.5, pitch: 0.35, zoom: 1 }; // the camera at first; its angles are in radians
  const ZOOM_RANGE = [0.5, 20];
  const WHEEL_ZOOM = 1.15; // for each notch
  const BUTTON_ZOOM = 1.3; // for each click
  const PIXELS_PER_RADIAN = 150; // of dragging
  const ARROW_KEY_TURNS = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] };
  const LEAST_POINTER_REACH = 8; // pixels, so that even a tiny loop can be pointed at
  const PLAY_TIME = 8000; // ms for all frames of a run
  const FRAME_TIME_RANGE = [60, 500]; // ms for one frame

  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("view-data").textContent);
  const canvas = byId("view");
  const slider = byId("frame");
  const runMenu = byId("run");
  const hint = byId("hint");
  const pen = canvas.getContext("2d");

  const camera = { ...HOME };
  let drawnLoops = []; // where each loop was last drawn, and the text that describes it
  let pointedId = null; // the id of the loop under the pointer
  let playTimer = null; // is set while the frames are played
  let lastDrag = null; // the latest pointer event, while the box is dragged

  // ---- The data, and its geometry ----

  const currentRun = () => data.runs[runMenu.selectedIndex];
  const currentFrame = () => currentRun().frames[slider.valueAsNumber];
  const colourOf = (family) => data.colours[family] || GREY;
  const clamp = (value, [low, high]) => Math.max(low, Math.min(high, value));

  // Split a flat list of numbers into points [x, y, z].
  const triples = (flat) => Array.from({ length: flat.length / 3 }, (_, n) => flat.slice(3 * n, 3 * n + 3));

  // Return start + times × vector.
  const along = (start, vector, times) => start.map((x, axis) => x + times * vector[axis]);

  // Name the entries of a list that _loop_data in view_3d.py has made. Only a polycrystal has the last two.
  function readLoop([id, kind, size, family, habit, mobility, diameter, centre, burgers, contour, grain, distance]) {
    return { id, kind, size, family, habit, mobility, diameter, centre, burgers, contour, grain, distance };
  }

  // Turn a vector from the box's axes into the camera's: [right, down, towards the viewer], with z upright.
  function toCamera([x, y, z]) {
    const { yaw, pitch } = camera;
    const away = x * Math.sin(yaw) + y * Math.cos(yaw);
    return [
      x * Math.cos(yaw) - y * Math.sin(yaw),
      -z * Math.cos(pitch) - away * Math.sin(pitch),
      z * Math.sin(pitch) - away * Math.cos(pitch),
    ];
  }

  // Return the box's eight corners. Corner n lies on the far side of box vector k if bit k of n is set.
  function boxCorners(cell) {
    const vectors = triples(cell);
    const corner = (n) => vectors.reduce((point, vector, k) => along(point, vector, ((n >> k) & 1) - 0.5), [0, 0, 0]);
    return Array.from({ length: 8 }, (_, n) => corner(n));
  }

  // ---- Drawing ----
  // In these functions, project(point) gives [x, y] in pixels and a depth that runs from -1 at the back of the box to
  // 1 at its front, and scale is the number of pixels in a tenth of an ångström.

  // Join points that are given in pixels. The path stays in the pen, and can then be filled.
  function stroke(points, colour, width) {
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
  }

  // Draw an arrow between two points that are given in pixels.
  function drawArrow([x0, y0], [x1, y1], colour) {
    const angle = Math.atan2(y1 - y0, x1 - x0);
    const head = Math.min(6, Math.hypot(x1 - x0, y1 - y0));
    const barb = (side) => [x1 - head * Math.cos(angle + side), y1 - head * Math.sin(angle + side)];
    stroke([[x0, y0], [x1, y1], barb(0.45), [x1, y1], barb(-0.45)], colour, 1.3);
  }

  // Draw the box's edges, each of which joins two corners whose numbers differ in one bit.
  function drawBox({ cell }, project) {
    const corners = boxCorners(cell).map(project);
    corners.forEach((corner, n) => {
      for (const bit of [1, 2, 4]) if (!(n & bit)) stroke([corner, corners[n | bit]], BOX_EDGE, 1);
    });
  }

  // Draw each cluster that holds no loop as a ball of its volume. Those at the back are fainter.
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

  // Draw the grain boundaries as discs. Like a soap film, one is faint where it faces the viewer, and darker edge on.
  function drawBoundaries({ facets = [] }, project, scale, boxRadius) {
    const vectors = triples(facets); // for each disc its centre, and then its normal with the radius as length
    const normals = vectors.filter((_, n) => n % 2);
    const area = normals.reduce((sum, normal) => sum + Math.PI * Math.hypot(...normal) ** 2, 0);
    const opacity = Math.min(MOST_FACET_OPACITY, (ALL_FACETS_OPACITY * boxRadius ** 2) / area);
    pen.fillStyle = BOUNDARY;
    normals.forEach((normal, n) => {
      const [x, y] = project(vectors[2 * n]);
      const [right, down, towards] = toCamera(normal);
      const radius = Math.hypot(right, down, towards);
      const facing = Math.max(Math.abs(towards) / radius, LEAST_FACING);
      const pixels = FACET_OVERLAP * scale * radius;
      pen.globalAlpha = opacity / facing;
      pen.beginPath();
      pen.ellipse(x, y, pixels * facing, pixels, Math.atan2(down, right), 0, 2 * Math.PI);
      pen.fill();
    });
    pen.globalAlpha = 1;
  }

  // Write each grain's id at its centre.
  function drawGrainIds({ grains = [] }, project) {
    Object.assign(pen, { font: "600 13px system-ui, sans-serif", textAlign: "center", fillStyle: BOUNDARY });
    Object.assign(pen, { strokeStyle: "white", lineWidth: 3 });
    for (const [id, centre] of grains) {
      const [x, y] = project(centre);
      pen.strokeText(id, x, y + 4);
      pen.fillText(id, x, y + 4);
    }
  }

  // Draw the dislocation lines that are no loop's rim.
  function drawNetwork({ lines }, project) {
    for (const [family, points] of lines) stroke(triples(points).map(project), colourOf(family), 3.5);
  }

  // Draw the loops from the back to the front, and note where they are for the pointer.
  function drawLoops({ loops }, project) {
    const depth = (loop) => toCamera(loop.centre)[2];
    const fromBack = loops.map(readLoop).sort((a, b) => depth(a) - depth(b));
    drawnLoops = fromBack.map((loop) => drawLoop(loop, project));
  }

  // Draw one loop, dashed and paler if it is of vacancies. Return its place and reach in pixels, and its description.
  function drawLoop(loop, project) {
    const colour = colourOf(loop.family);
    const isVacancy = loop.kind === "vacancy";
    const [x, y, depth] = project(loop.centre);
    const rim = triples(loop.contour).map(project);
    pen.setLineDash(isVacancy ? [4, 4] : []);
    pen.globalAlpha = Math.min(1, 0.9 + 0.3 * depth);
    stroke([...rim, ...rim.slice(0, 1)], colour, loop.id === pointedId ? 4 : 2);
    pen.fillStyle = colour + (isVacancy ? "14" : "48"); // two more hexadecimal digits are the opacity
    pen.fill();
    pen.setLineDash([]);
    pen.globalAlpha = 1;
    if (byId("arrows").checked) drawArrow([x, y], project(along(loop.centre, loop.burgers, BURGERS_STRETCH)), INK);
    const reach = Math.max(LEAST_POINTER_REACH, ...rim.map((point) => Math.hypot(point[0] - x, point[1] - y)));
    return { id: loop.id, x, y, reach, text: describeLoop(loop) };
  }

  // Return the text that is shown while the pointer is on a loop.
  function describeLoop({ id, kind, size, family, habit, mobility, diameter, grain, distance }) {
    const inGrain = distance ? `\nin grain ${grain}, ${distance} nm from a boundary` : "";
    return `Loop ${id}: ${family} on ${habit}\n${kind}, ${size} defects, ${diameter} nm\n${mobility}${inGrain}`;
  }

  // Draw the x, y and z axes at the lower left, and a scale bar of a round length at the lower right.
  function drawAxesAndScale(width, height, scale) {
    Object.assign(pen, { fillStyle: GREY, font: "12px system-ui, sans-serif", textAlign: "center" });
    const foot = [44, height - 44, 0];
    [[1, 0, 0], [0, 1, 0], [0, 0, 1]].forEach((axis, n) => {
      drawArrow(foot, along(foot, toCamera(axis), 26), GREY);
      const [x, y] = along(foot, toCamera(axis), 35);
      pen.fillText("xyz"[n], x, y + 4);
    });

    const longest = LONGEST_SCALE_BAR / UNITS_PER_NM / scale; // nm
    const decade = 10 ** Math.floor(Math.log10(longest));
    const nm = decade * [5, 2, 1].find((step) => step * decade <= longest);
    const pixels = UNITS_PER_NM * nm * scale;
    stroke([[width - 20 - pixels, height - 18], [width - 20, height - 18]], GREY, 2);
    pen.fillText(`${+nm.toPrecision(1)} nm`, width - 20 - pixels / 2, height - 25);
  }

  // Clear the canvas, and draw the current frame as the camera sees it.
  function draw() {
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio }); // which clears it
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = "round";

    // The last frame sets the scale, so that the scale does not change as the slider moves.
    const radius = Math.max(...boxCorners(currentRun().frames.at(-1).cell).map((corner) => Math.hypot(...corner)));
    const scale = (BOX_FILL * camera.zoom * Math.min(width, height)) / radius;
    const project = (point) => {
      const [x, y, depth] = toCamera(point);
      return [width / 2 + scale * x, height / 2 + scale * y, depth / radius];
    };

    const frame = currentFrame();
    drawBox(frame, project);
    if (byId("grains").checked) drawBoundaries(frame, project, scale, radius);
    if (byId("clusters").checked) drawClusters(frame, project, scale);
    drawNetwork(frame, project);
    drawLoops(frame, project);
    if (byId("grains").checked) drawGrainIds(frame, project);
    drawAxesAndScale(width, height, scale);
  }

  // ---- What the controls do ----

  // Draw the frame that the slider is at, and say under it what it holds and what is left out.
  function showFrame() {
    const { label, loops, loopCount, sizes, clusterCount, grains, grainCount } = currentFrame();
    const { frames, total } = currentRun();
    const parts = [label, `${loopCount} loop${loopCount === 1 ? "" : "s"}`];
    if (loops.length < loopCount) parts.push(`the largest ${loops.length} are drawn`);
    if (sizes.length < clusterCount) parts.push(`${sizes.length} of ${clusterCount} other defects are drawn`);
    if (grains) {
      const named = grains.length < grainCount ? `, the largest ${grains.length} named` : "";
      parts.push(`${grainCount} grains${named}`);
    }
    if (frames.length < total) parts.push(`the slider holds ${frames.length} of ${total} frames`);
    byId("place").textContent = parts.join(" · ");
    hint.hidden = true;
    draw();
  }

  // Fit the slider to the chosen run, and show its last frame.
  function showRun() {
    const count = currentRun().frames.length;
    slider.max = count - 1;
    slider.value = slider.max;
    slider.disabled = byId("play").disabled = count < 2;
    showFrame();
  }

  // Play the frames, from the first if the slider is at its end, or pause them.
  function togglePlay() {
    if (playTimer) {
      clearInterval(playTimer);
      playTimer = null;
    } else {
      if (slider.value === slider.max) slider.value = 0;
      playTimer = setInterval(playNextFrame, clamp(PLAY_TIME / slider.max, FRAME_TIME_RANGE));
    }
    byId("play").textContent = playTimer ? "Pause" : "Play";
    showFrame();
  }

  // Move on by one frame, and stop playing at the last.
  function playNextFrame() {
    slider.value = slider.valueAsNumber + 1;
    showFrame();
    if (slider.value === slider.max) togglePlay();
  }

  // Turn the camera by two angles in radians, and zoom it by a factor.
  function moveCamera(yaw, pitch, zoom = 1) {
    camera.yaw += yaw;
    camera.pitch = clamp(camera.pitch + pitch, [-Math.PI / 2, Math.PI / 2]);
    camera.zoom = clamp(camera.zoom * zoom, ZOOM_RANGE);
    hint.hidden = true;
    draw();
  }

  // Highlight and describe the nearest of the loops that reach a pixel, if any does.
  function pointAt(x, y) {
    const distance = (loop) => Math.hypot(loop.x - x, loop.y - y);
    const [found] = drawnLoops.filter((loop) => distance(loop) < loop.reach).sort((a, b) => distance(a) - distance(b));
    hint.hidden = !found;
    hint.textContent = found?.text ?? "";
    const id = found?.id ?? null;
    if (id === pointedId) return;
    pointedId = id;
    draw();
  }

  // ---- Setting up ----

  // Let the pointer, the arrow keys and the wheel act on the canvas.
  function connectCanvas() {
    canvas.onpointerdown = (event) => {
      lastDrag = event;
      canvas.setPointerCapture(event.pointerId);
      pointAt(event.offsetX, event.offsetY);
    };
    canvas.onpointermove = (event) => {
      if (!lastDrag) return pointAt(event.offsetX, event.offsetY);
      const right = event.clientX - lastDrag.clientX;
      const down = event.clientY - lastDrag.clientY;
      moveCamera(right / PIXELS_PER_RADIAN, down / PIXELS_PER_RADIAN);
      lastDrag = event;
    };
    canvas.onpointerup = canvas.onpointercancel = () => (lastDrag = null);
    canvas.onkeydown = (event) => {
      const angles = ARROW_KEY_TURNS[event.key];
      if (!angles) return;
      event.preventDefault();
      moveCamera(...angles);
    };
    const zoomByWheel = (event) => {
      if (document.activeElement !== canvas) return; // the wheel scrolls the page until the view has been clicked
      event.preventDefault();
      moveCamera(0, 0, event.deltaY < 0 ? WHEEL_ZOOM : 1 / WHEEL_ZOOM);
    };
    canvas.addEventListener("wheel", zoomByWheel, { passive: false });
  }

  // Fill the menu of runs, and give each control under the canvas its action.
  function connectControls() {
    for (const { name } of data.runs) runMenu.add(new Option(name));
    runMenu.hidden = data.runs.length < 2;
    runMenu.onchange = showRun;
    slider.oninput = showFrame;
    byId("play").onclick = togglePlay;
    for (const id of ["clusters", "grains", "arrows"]) byId(id).onchange = draw;
    byId("closer").onclick = () => moveCamera(0, 0, BUTTON_ZOOM);
    byId("farther").onclick = () => moveCamera(0, 0, 1 / BUTTON_ZOOM);
    byId("reset").onclick = () => {
      Object.assign(camera, HOME);
      draw();
    };
  }

  // List in the legend what any frame holds. If that includes grains, show their checkbox too.
  function fillLegend() {
    const frames = data.runs.flatMap((run) => run.frames);
    const familiesIn = ({ loops, lines }) => [
      ...loops.map((loop) => readLoop(loop).family),
      ...lines.map(([family]) => family),
    ];
    const families = new Set(frames.flatMap(familiesIn));
    for (const family of families) addToLegend(family, "ring", colourOf(family));
    if (families.size) addToLegend("vacancy loop", "ring dashed", GREY);
    addToLegend("interstitials", "dot", INTERSTITIAL);
    addToLegend("vacancies", "dot", VACANCY);
    if (frames.some(({ grains }) => grains)) {
      addToLegend("grain boundary", "film", BOUNDARY);
      byId("grains").parentElement.hidden = false;
    }
  }

  // Add a row to the legend. The shape of its symbol is given by classes of report.css.
  function addToLegend(label, shape, colour) {
    const row = byId("key").appendChild(document.createElement("div"));
    row.append(Object.assign(document.createElement("i"), { className: shape }), label);
    row.firstChild.style.color = colour;
  }

  connectCanvas();
  connectControls();
  fillLegend();
  showRun();
  new ResizeObserver(draw).observe(canvas);
})();
