// Plays a case's uploads in the simulation, and records what happens. It judges nothing.
import { World, watchDeletes } from '../../support/fake-aws/index.js';
import type { BuiltUpload } from './build.js';
import { Disturbances } from './disturbances.js';
import { fatesOf } from './fates.js';
import { inputsOf } from './inputs.js';
import type { CasePlan, Cut } from './plans.js';
import type { Authors, Round } from './round.js';
import { STRANGERS } from './strangers.js';

export const UPLOAD_METADATA = { tenant: 'acme' };
/** Time enough for a finish function that always dies to use up its tries before the job counts as stalled. */
const SHORT_FINISH_SECONDS = 60;

export class Play {
  world: World;
  rounds: Round[] = [];
  authors: Authors = new WeakMap();
  /** The settings of each deployment, and how many requests had been made before it. */
  deployments = [];
  #disturbances: Disturbances | undefined;
  #deleteAsUser;
  #uploaded = new WeakSet();
  #meanwhile: (() => void) | undefined;

  constructor(
    readonly plan: CasePlan,
    private readonly cut: Cut,
    private readonly hasFaults: boolean,
  ) {
    const { seed, versioned, sameBucket, rates, uploads } = plan;
    const { concurrency, ...cutting } = cut;
    const settings = { ...uploads[0].settings, concurrency };
    this.world = new World({
      ...{ seed, settings, versioned, sameBucket, ...cutting },
      rates: hasFaults ? rates : {},
      timeouts: uploads.some(({ faults }) => faults.stall) ? { finish: SHORT_FINISH_SECONDS } : {},
      scansUploads: settings.requiresCleanScan,
    });
    this.world.lambda.sweepsWhenIdle = false;
    this.world.faults.rules.push((request) => this.#disturbances?.faultFor(request));
    this.world.observers.push((request) => this.#observe(request));
    this.#deleteAsUser = watchDeletes(this.world.s3, ({ key, object, isForGood }) =>
      this.#round.deletions.push({ key, object, isForGood, isAfterEvent: Boolean(this.#round.job) }),
    );
  }

  get #round(): Round {
    return this.rounds.at(-1);
  }

  async run(uploads: BuiltUpload[]): Promise<void> {
    for (const [at, upload] of uploads.entries()) {
      this.#send(upload);
      const { world } = this;
      await world.run(() => this.#round.job || world.isIdle());
      const next = uploads[at + 1]?.plan;
      const mustRest = !next?.isPrompt || upload.plan.faults.latePut?.lands === 'afterEvent';
      if (mustRest) await world.run(() => world.isIdle() && !this.#disturbances.pending);
      this.#endStrangersUploads();
      if (!this.#round.job) return;
    }
  }

  #send(upload: BuiltUpload): void {
    const { world } = this;
    const { strangers, faults, isMalware } = upload.plan;
    const settings = { ...upload.plan.settings, concurrency: this.cut.concurrency };
    world.deploy(settings);
    this.deployments.push({ settings, firstRequest: world.requests.length });
    // Old volumes among new ones are the subject of the model test, so this sender clears them away.
    for (const [Key, object] of this.plan.volumes ? (this.#round?.sources ?? []) : []) {
      if (world.s3.bucket('inbox').objects.get(Key) === object) this.#deleteAsUser({ Bucket: 'inbox', Key });
    }
    const lists = { writes: [], deletions: [], strangersUploads: [], sources: new Map() };
    const round = { number: this.rounds.length + 1, upload, settings, inputs: inputsOf(upload), ...lists };
    this.rounds.push(round);
    this.#meanwhile = undefined;
    for (const name of strangers) {
      const act = () => STRANGERS[name](world, round, this.authors);
      if (name === 'uploadsToOutputMeanwhile') this.#meanwhile = act;
      else act();
    }
    round.before = this.#outputFiles();
    const known = new Set(world.history.keys());
    this.#disturbances = new Disturbances(world, this.hasFaults ? faults : {}, {
      jobId: () => world.jobs().find(({ id, source }) => !known.has(id) && source.key === upload.key)?.id,
      land: (input) => this.#land(input, round),
    });
    for (const [Key, body] of upload.pieces) {
      world.put(Key, body, { metadata: UPLOAD_METADATA, isMalware });
      round.sources.set(Key, world.s3.find({ Bucket: 'inbox', Key }));
      this.#uploaded.add(round.sources.get(Key));
    }
  }

  #outputFiles() {
    const { objects } = this.world.s3.bucket(this.world.outputBucket);
    return new Map([...objects].filter(([, object]) => !this.#uploaded.has(object)));
  }

  /** The write is S3's doing by now, so it is not held against the job that it comes after the event. */
  #land(input, round: Round): void {
    try {
      this.world.s3.PutObject(input);
    } catch (error) {
      if (error.$metadata?.httpStatusCode === 412 || error.$metadata?.httpStatusCode === 404) return;
      throw error;
    }
    this.authors.set(this.world.s3.find({ Bucket: input.Bucket, Key: input.Key }), round);
  }

  #observe({ operation, input }): void {
    const { world } = this;
    const round = this.#round;
    if (input.Bucket === world.outputBucket && /^(PutObject|CopyObject|CompleteMultipartUpload)$/.test(operation)) {
      const object = world.s3.find({ Bucket: input.Bucket, Key: input.Key });
      this.authors.set(object, round);
      round.writes.push({ key: input.Key, object, isAfterEvent: Boolean(round.job) });
      this.#meanwhile?.();
      this.#meanwhile = undefined;
    }
    if (operation !== 'SendMessage' || !input.QueueUrl.endsWith('/events') || round.job) return;
    const { job } = JSON.parse(input.MessageBody);
    const isRepeat = this.rounds.some((other) => other.job?.id === job.id);
    if (!isRepeat && job.source.key === round.upload.key) this.#end(round, job);
  }

  #end(round: Round, job): void {
    const { world } = this;
    // If a function never learnt an upload's id, nobody can tell whose that upload is. It has no parts, so it costs nothing.
    const mayHaveLostId = ['answerLost', 'killedBefore', 'killedAfter'].some((kind) => world.faults.struck[kind]);
    const isOwn = ({ UploadId, parts }) =>
      !round.strangersUploads.some((other) => other.UploadId === UploadId) && (parts.size > 0 || !mayHaveLostId);
    Object.assign(round, {
      job,
      lines: world.manifest(job),
      pruned: world.manifest({ manifest: job.pruned?.list }).map(({ key }) => key),
      after: this.#outputFiles(),
      openKeys: [...world.s3.uploads.values()].filter(isOwn).map(({ Key }) => Key),
      wasStopped: this.#disturbances.hasStopped,
    });
    round.fates = fatesOf(round);
    this.#disturbances.end();
  }

  #endStrangersUploads(): void {
    const { uploads } = this.world.s3;
    const gone = this.#round.strangersUploads.filter(({ UploadId }) => !uploads.delete(UploadId));
    this.#round.abortedKeys = gone.map(({ Key }) => Key);
  }
}
