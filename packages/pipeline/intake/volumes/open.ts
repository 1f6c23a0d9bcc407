import { ArchiveError, type ByteSource } from '../../../archive/index.js';
import type { JobRecord } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { WorkPool } from '../../runtime/work-pool.js';
import { splitKey } from '../../s3/address.js';
import { headObject, pin } from '../../s3/head.js';
import { type PinnedObject, S3Source } from '../../s3/source.js';
import { findScans, requireNoObjection, type Scan } from '../scans.js';
import type { Source } from '../source.js';
import type { VolumeFile } from './folder.js';
import { type Standing, VolumeSet } from './set.js';

const HEADS_AT_ONCE = 32;

/** Opens the other files of a split archive for the planner. An archive that asks for none costs no request. */
export class Volumes {
  /** Until this is set, a stale volume counts as missing. See `Standing`. */
  acceptsStale = false;
  /** What GuardDuty has said of the set's volumes. They are looked up together, at the first need. */
  private scans: Promise<Map<string, Scan | undefined>> | undefined;
  private listing: Promise<VolumeSet> | undefined;
  private readonly opened = new Map<string, { file: VolumeFile; standing: Standing }>();

  constructor(
    readonly services: Services,
    readonly job: JobRecord,
    private readonly signal: AbortSignal,
  ) {}

  /** The job's source, which grows as the planner opens volumes. */
  sourceWith(first: ByteSource): Source {
    const size = (): number => [...this.opened.values()].reduce((sum, { file }) => sum + file.size, first.size);
    return { first, size, openVolume: (name) => this.open(name) };
  }

  keyOf(name: string): string {
    return splitKey(this.job.source.key).folder + name;
  }

  /** By name: when each opened volume was uploaded. The caller knows that of the first volume. */
  uploadTimes(ofFirst: number): [name: string, modified: number][] {
    const later = [...this.opened].map(([name, { file }]): [string, number] => [name, file.modified]);
    return [...later, [splitKey(this.job.source.key).name, ofFirst]];
  }

  /** The keys of the opened volumes that have this standing. */
  keysThatAre(wanted: Standing): string[] {
    return [...this.opened.values()].flatMap(({ file, standing }) => (standing === wanted ? [file.key] : []));
  }

  /** Lists the set, once. `name` is that of any of its later volumes. */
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
    if (this.services.config.settings.requiresCleanScan) await this.requireClean(file, set);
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

  async awaitsScan(file: VolumeFile): Promise<boolean> {
    return this.services.config.settings.requiresCleanScan === true && !(await this.findScans([file])).get(file.name);
  }

  private async requireClean(file: VolumeFile, set: VolumeSet): Promise<void> {
    this.scans ??= this.findScans(set.usableFiles);
    const known = await this.scans;
    const scan = (known.has(file.name) ? known : await this.findScans([file])).get(file.name);
    if (scan) return requireNoObjection(file.key, scan);
    // Results tend to come in the order of the uploads. To wait for each in turn would plan the job once for each.
    const unscanned = set.usableFiles.filter(({ name }) => !known.get(name));
    throw new UnscannedVolume(unscanned.reduce((a, b) => (b.modified >= a.modified ? b : a), file).name);
  }

  private async findScans(files: VolumeFile[]): Promise<Map<string, Scan | undefined>> {
    const scans = await findScans(this.services, files);
    return new Map(files.map(({ name }, at) => [name, scans[at]]));
  }

  private objectOf({ key, size, etag }: VolumeFile): PinnedObject {
    return { bucket: this.job.source.bucket, key, size, etag };
  }
}

/** A volume is in the inbox, but GuardDuty has not reported on it yet. The job waits as for a missing one. */
export class UnscannedVolume extends ArchiveError {
  constructor(volume: string) {
    super('missing_volume', `The volume ${volume} has not been scanned for malware.`, { volume });
  }
}
