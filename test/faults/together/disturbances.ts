// Makes the faults of a plan happen to one upload's job.
import type { World } from '../../support/fake-aws/index.js';
import type { FaultsPlan, Moment } from './plans.js';

/** A stall that has not ended its job by then is over anyway. */
const LONGEST_STALL_SECONDS = 3 * 3600;

interface Hooks {
  /** The id of the upload's job, once there is one. */
  jobId(): string | undefined;
  /** Carries out a PUT that its function has given up on. */
  land(input): void;
}

export class Disturbances {
  /** Whether the job was cancelled or stalled. */
  hasStopped = false;
  /** How many late PUTs are still on their way. */
  pending = 0;
  #writes = { plan: 0, extract: 0, finish: 0 };
  #puts = 0;
  #isKillingFinish = false;
  #isOver = false;
  #afterEvent = () => {};

  constructor(
    private readonly world: World,
    private readonly plan: FaultsPlan,
    private readonly hooks: Hooks,
  ) {}

  /** A rule for the simulation's `Faults`. */
  faultFor(request): string | undefined {
    if (this.#isOver) return undefined;
    const { name } = request.invocation;
    if (name === 'finish' && this.#isKillingFinish) return 'killedBefore';
    if (!request.writes) return undefined;
    const { crash, cancel, stall, latePut } = this.plan;
    const count = ++this.#writes[name];
    const isNow = (moment?: Moment) => moment?.by === name && moment.write === count;
    if (isNow(cancel)) this.#cancel();
    if (isNow(stall)) this.#stall();
    if (isNow(crash)) return crash.kind;
    const isOutputPut = request.operation === 'PutObject' && request.input.Bucket === this.world.outputBucket;
    return isOutputPut && ++this.#puts === latePut?.put ? this.#holdBack(request.input) : undefined;
  }

  /** For when the job's event has been sent. */
  end(): void {
    this.#isOver = true;
    this.#endStall();
    this.#afterEvent();
  }

  #cancel(): void {
    const id = this.hooks.jobId();
    if (!id) return;
    this.hasStopped = true;
    this.world.startApiCall('POST', `/v1/jobs/${id}/cancel`);
  }

  #stall(): void {
    this.hasStopped = true;
    this.#isKillingFinish = this.plan.stall.killsFinish;
    this.#tasks().paused = this.plan.stall.holdsTasks;
    const forget = this.world.clock.after(LONGEST_STALL_SECONDS * 1000, () => this.#endStall());
    this.#afterEvent = forget;
  }

  #endStall(): void {
    this.#isKillingFinish = false;
    this.#tasks().paused = false;
    this.world.clock.after(0, () => this.world.lambda.poll());
  }

  #tasks() {
    return this.world.lambda.sources.find(({ queue }) => queue === 'tasks');
  }

  #holdBack(input): string {
    const { lands, thenCancel } = this.plan.latePut;
    // The function may use its buffer again once it has given up.
    const copy = { ...input, Body: Buffer.from(input.Body ?? '') };
    const landIn = (seconds: number) =>
      this.world.clock.after(seconds * 1000, () => {
        this.pending--;
        this.hooks.land(copy);
      });
    this.pending++;
    if (lands === 'afterEvent') this.#afterEvent = () => landIn(40);
    else landIn(lands);
    if (thenCancel) this.#cancel();
    return 'hung';
  }
}
