// The engineer's view: failures, the checks, and the part with its grasps.
export const $ = (id) => document.getElementById(id);

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

export async function ask(path, values, patience) {
  const posting = values && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(values) };
  const answer = await fetch(path, { ...posting, signal: patience && AbortSignal.timeout(patience) })
    .catch(() => { throw new Error("The cell did not answer."); });
  if (answer.ok) return answer.json();
  const isOurs = answer.headers.get("Content-Type") === "application/json";
  throw new Error(isOurs ? (await answer.json()).message : await answer.text());
}

async function fill(id, path, itemOf, otherwise) {
  $(id).replaceChildren(element("li", "Wait a moment."));
  const items = await ask(path).then((all) => all.map(itemOf), (error) => [element("li", error.message)]);
  $(id).replaceChildren(...items.length ? items : [element("li", otherwise)]);
}

function failure(one) {
  const item = element("li", `${new Date(1000 * one.time).toLocaleString()}: ${one.code}. ${one.message} `);
  if (one.bag) item.append(element("a", "Its bag", { href: `bags/${encodeURIComponent(one.bag)}.zip` }));
  if (one.has_picture) item.append(element("img", "", { src: `failures/${one.id}.png`, loading: "lazy", alt: "The grasp" }));
  return item;
}

const finding = (one) => element("li", `${one.level}: ${one.message} ${one.fix}`, { className: one.level === "error" ? "error" : "" });
$("check").onclick = () => fill("findings", "doctor", finding, "");

let part = null, marked = null, yaw = 0.6, pitch = 1.0;

// Right, down, and towards the eye.
function turned([x, y, z]) {
  const right = x * Math.cos(yaw) - y * Math.sin(yaw), away = x * Math.sin(yaw) + y * Math.cos(yaw);
  return [right, -away * Math.cos(pitch) - z * Math.sin(pitch), z * Math.cos(pitch) - away * Math.sin(pitch)];
}

function draw() {
  const pen = $("part").getContext("2d"), { width, height } = $("part"), zoom = 0.38 * height;
  const at = ([right, down]) => [width / 2 + zoom * right, height / 2 + zoom * down];
  const stroke = (line, colour, weight) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: weight });
    pen.beginPath();
    for (const point of line) pen.lineTo(...at(turned(point)));
    pen.stroke();
  };
  pen.clearRect(0, 0, width, height);
  const dots = part.points.map((point) => [...turned(point), Math.abs(turned(point.slice(3))[2])]);
  for (const dot of dots.sort((a, b) => a[2] - b[2])) {
    const [u, v] = at(dot);
    pen.fillStyle = `hsl(215 10% ${45 + 40 * dot[3]}%)`;
    pen.fillRect(u - 3, v - 3, 6, 6);
  }
  for (const grasp of part.grasps.filter((one) => turned(one.line[1])[2] > turned(one.line[0])[2])) {
    stroke(grasp.line, grasp.priority ? "#1b704066" : "#c62828", 1);
  }
  if (marked) stroke(marked.line, "#0b57d0", 5);
}

function graspSwitch(recipe, grasp) {
  const box = element("input", "", { type: "checkbox", checked: grasp.priority > 0, disabled: !part.can_switch });
  box.onchange = async () => {
    try {
      await ask("grasp", { recipe, id: grasp.id, on: box.checked });
      grasp.priority = Number(box.checked);
    } catch (error) {
      box.checked = !box.checked;
      $("part_note").textContent = error.message;
    }
    draw();
  };
  const item = element("li"), label = element("label");
  label.append(box, grasp.priority ? `${grasp.id}, priority ${grasp.priority.toFixed(2)}` : grasp.id);
  item.append(label);
  item.onpointerenter = box.onfocus = () => { marked = grasp; draw(); };
  return item;
}

$("part").onpointermove = (event) => {
  if (!event.buttons) return;
  yaw += event.movementX / 100;
  pitch -= event.movementY / 100;
  draw();
};

export async function showEngineering(recipe) {
  fill("failures", "failures", failure, "None so far.");
  $("part").hidden = true;
  $("grasps").replaceChildren();
  try {
    [part, marked] = [await ask(`part?recipe=${encodeURIComponent(recipe)}`), null];
  } catch (error) {
    $("part_note").textContent = `Nothing to show: ${error.message}.`;
    return;
  }
  $("part_note").textContent = "Drag to turn it. " + (part.can_switch
    ? "A grasp that is switched off is red." : "To switch grasps, give the recipe a cad.grasps file.");
  $("part").hidden = false;
  $("grasps").replaceChildren(...part.grasps.map((grasp) => graspSwitch(recipe, grasp)));
  draw();
}
