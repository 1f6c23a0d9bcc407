import { ArchiveError } from '../../../archive/index.js';
import type { Services } from '../../jobs/services.js';
import { JobError } from '../../runtime/errors.js';
import { findScans, objectionTo, type Scan } from '../scans.js';
import type { VolumeFile } from './folder.js';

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
