import { ArchiveError, type ByteSource } from '../../../archive/index.js';
import type { JobRecord } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { JobError } from '../../runtime/errors.js';
import { WorkPool } from '../../runtime/work-pool.js';
import { splitKey } from '../../s3/address.js';
import { headObject, pin } from '../../s3/head.js';
import { type PinnedObject, S3Source } from '../../s3/source.js';
import { findScans, objectionTo, type Scan } from '../scans.js';
import type { Source } from '../source.js';
import type { VolumeFile } from './folder.js';
import { type Standing, VolumeSet } from './set.js';

const HEADS_AT_ONCE = 32;

/** Opens the other files of a split archive for the planner. An archive that asks for none costs no request. */
export class Volumes {
  /** Until this is set, a stale volume counts as missing. */
  acceptsStale = false;
  readonly scans: VolumeScans;
  private listing: Promise<VolumeSet> | undefined;
  private readonly opened = new Map<string, { file: VolumeFile; standing: Standing }>();

  constructor(
    readonly services: Services,
    readonly job: JobRecord,
    private readonly signal: AbortSignal,
  ) {
    this.scans = new VolumeScans(services, (name) => this.keyOf(name));
  }

  /** The job's source, which grows as the planner opens volumes. */
  sourceWith(first: ByteSource): Source {
    const size = (): number => [...this.opened.values()].reduce((sum, { file }) => sum + file.size, first.size);
    return { first, size, openVolume: (name) => this.open(name) };
  }

  keyOf(name: string): string {
    return splitKey(this.job.source.key).folder + name;
  }

  /** By name: when each opened volume was uploaded, and the first, whose time is given. */
  uploadTimes(ofFirst: number): [name: string, modified: number][] {
    const later = [...this.opened].map(([name, { file }]): [string, number] => [name, file.modified]);
    return [...later, [splitKey(this.job.source.key).name, ofFirst]];
  }

  /** The keys of the opened volumes that have this standing. */
  keysThatAre(wanted: Standing): string[] {
    return [...this.opened].flatMap(([name, { standing }]) => (standing === wanted ? [this.keyOf(name)] : []));
  }

  /** Takes the name of any of the set's later volumes. */
  list(name: string): Promise<VolumeSet> {
    this.listing ??= VolumeSet.list(this.services, this.job, name);
    return this.listing;
  }

  async isStale(name: string): Promise<boolean> {
    const set = await this.list(name);
    const file = await set.folder.find(name);
    return file !== undefined && set.standingOf(file) === 'stale';
  }

  private async open(name: string): Promise<ByteSource | undefined> {
    const set = await this.list(name);
    const file = await set.folder.find(name);
    if (!file) return undefined;
    const standing = set.standingOf(file);
    if (standing === 'stale' && !this.acceptsStale) return undefined;
    await this.scans.requireClean(file, () => set.files.filter((other) => set.standingOf(other) !== 'stale'));
    this.opened.set(name, { file, standing });
    return new S3Source(this.services, this.objectOf(file), this.signal);
  }

  /** Notes that the opened volumes are this job's, and gives what its tasks need to read these very uploads. */
  async pinOpened(): Promise<[name: string, object: PinnedObject][]> {
    const files = [...this.opened.values()].map(({ file }) => file);
    await (await this.listing)?.keepOnly(files);
    const pinned = new Map(files.map((file) => [file.name, this.objectOf(file)]));
    // A listing gives no version ids. With them, a volume can still be read after it has been overwritten.
    if (!this.job.source.versionId) return [...pinned];
    await new WorkPool(HEADS_AT_ONCE).forEach(pinned, async ([name, { bucket, key, etag }]) => {
      const head = await headObject(this.services, { bucket, key });
      const version = head && pin({ bucket, key }, head);
      if (version?.etag === etag) pinned.set(name, version);
    });
    return [...pinned];
  }

  private objectOf({ name, size, etag }: VolumeFile): PinnedObject {
    return { bucket: this.job.source.bucket, key: this.keyOf(name), size, etag };
  }
}

/** A volume is in the inbox, but GuardDuty has not reported on it yet. The job waits as for a missing one. */
export class UnscannedVolume extends ArchiveError {
  constructor(volume: string) {
    super('missing_volume', `The volume ${volume} has not been scanned for malware.`, { volume });
  }
}

/** What GuardDuty has said of the volumes of one set. They are looked up together, at the first need. */
export class VolumeScans {
  private known: Promise<Map<string, Scan | undefined>> | undefined;

  constructor(
    private readonly services: Services,
    private readonly keyOf: (name: string) => string,
  ) {}

  async isAwaited(file: VolumeFile): Promise<boolean> {
    if (!this.services.config.settings.requiresCleanScan) return false;
    return (await this.lookUp([file])).get(file.name) === undefined;
  }

  /** Throws unless the volume is clean. `set` is all the volumes that the job may go on to ask for. */
  async requireClean(file: VolumeFile, set: () => VolumeFile[]): Promise<void> {
    if (!this.services.config.settings.requiresCleanScan) return;
    this.known ??= this.lookUp(set());
    const known = await this.known;
    const scan = (known.has(file.name) ? known : await this.lookUp([file])).get(file.name);
    if (!scan) {
      // Results tend to come in the order of the uploads. To wait for each in turn would plan the job once for each.
      const unscanned = set().filter(({ name }) => !known.get(name));
      throw new UnscannedVolume(unscanned.reduce((a, b) => (b.modified >= a.modified ? b : a), file).name);
    }
    const objection = objectionTo(this.keyOf(file.name), scan);
    if (objection) throw new JobError(objection.code, objection.message);
  }

  private async lookUp(files: VolumeFile[]): Promise<Map<string, Scan | undefined>> {
    const uploads = files.map((file) => ({ ...file, key: this.keyOf(file.name) }));
    const scans = await findScans(this.services, uploads);
    return new Map(files.map(({ name }, at) => [name, scans[at]]));
  }
}
