// Keeps the slice's samples up with the controls: first a draft, then the fine grid, in short spells of work.
const SPELL_MS = 30;
const SOLID = -1; // In place of the 1 that follows a sample's value.

// Unlike a timer, a message is not delayed.
const letTheBrowserWork = () => new Promise((onmessage) => {
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = onmessage;
  port2.postMessage(null);
});

// Marks the samples inside bodies: those without a value, but for the ground and what lies beyond a room.
function markSolid({ values, width, height, point }, { dim, floors, regions }) {
  const isGround = (n) => dim === 3 && floors.length && isBehind(floors, point(n % width, Math.floor(n / width)));
  for (let n = 0; n < width * height; n++) if (!values[3 * n + 2] && !isGround(n)) values[3 * n + 2] = SOLID;
  const beyond = regions[0].share ? [] : [0, width - 1, width * (height - 1), width * height - 1];
  while (beyond.length) {
    const n = beyond.pop();
    if (values[3 * n + 2] !== SOLID) continue;
    values[3 * n + 2] = 0;
    beyond.push(n - 1, n + 1, n - width, n + width);
  }
}

// `onChange` is called whenever `shown` or `busy` has changed.
class Slicer {
  constructor(onChange) {
    Object.assign(this, { onChange, wanted: null, shown: null, busy: false });
  }

  // `job` has `layers`, a `part`, a `plane` and a `box`, or is null. While only the plane moves, the last
  // samples stay in view, in their own plane.
  ask(job) {
    if (!this.isOfSameField(job)) this.shown = null;
    else if (JSON.stringify(job.plane) === JSON.stringify(this.wanted.plane)) return;
    this.wanted = job;
    if (job && !this.busy) this.work();
  }

  isOfSameField(job) {
    return job && job.layers === this.wanted?.layers && job.part === this.wanted.part;
  }

  async work() {
    this.busy = true;
    for (let job; this.wanted && this.wanted !== job; ) {
      job = this.wanted;
      await this.sample(job, DRAFT, () => this.isOfSameField(job)); // A drag must not starve the drafts.
      await this.sample(job, FINE, () => this.wanted === job);
    }
    this.busy = false;
    this.onChange();
  }

  async sample(job, quality, isWanted) {
    const steps = sampled(job.layers, job.part, job.plane, job.box, quality);
    let step = {};
    while (!step.done) {
      await letTheBrowserWork();
      if (!isWanted()) return;
      for (const end = performance.now() + SPELL_MS; !step.done && performance.now() < end; ) step = steps.next();
    }
    markSolid(step.value, job.layers);
    const shape = gridShapeOf(step.value, rimOf(job.plane, job.box));
    this.shown = { ...job, grid: step.value, shape, isDraft: quality === DRAFT };
    this.onChange();
  }
}
