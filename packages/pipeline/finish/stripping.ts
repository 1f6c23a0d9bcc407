// Finds out from the manifest's lines whether `stripComponents` took off more than the one folder that holds everything.
import { hasArchiveName } from '../../archive/index.js';
import type { Entry, Problem, Settings } from '../../contract/index.js';
import { isStrippedAway } from '../jobs/entries.js';
import { quote } from '../jobs/problems.js';
import { exclusionTest } from '../rounds/reading/placing.js';
import { splitKey } from '../s3/address.js';

/** It is part of the finisher's checkpoint. */
export interface StrippingFacts {
  /** The files that the filters would have let through, but that nothing was left of. */
  dropped?: { count: number; first: string };
  /** The first two different folders that were taken off the paths of such files. */
  tops?: string[];
  /** The folder that was taken off the path of the last inner archive. The lines inside that do not repeat it. */
  lastTop?: string;
}

export class StrippingWatch {
  private readonly isExcluded: ReturnType<typeof exclusionTest>;
  private readonly isNotIncluded: ReturnType<typeof exclusionTest>;

  constructor(
    private readonly facts: StrippingFacts,
    private readonly settings: Settings,
  ) {
    this.isExcluded = exclusionTest({ include: [], exclude: settings.exclude });
    this.isNotIncluded = exclusionTest({ include: settings.include, exclude: [] });
  }

  /** For the line of a file or a hard link. */
  noteLine(line: Entry): void {
    const { facts } = this;
    const { path, originalPath, reason } = line;
    if (isStrippedAway(line)) {
      if (reason !== 'stripped' || !this.isWanted(originalPath as string)) return;
      facts.dropped ??= { count: 0, first: quote(originalPath as string) };
      facts.dropped.count++;
      return;
    }
    if (originalPath !== undefined) facts.lastTop = originalPath.slice(0, originalPath.length - path.length);
    const { lastTop, tops = [] } = facts;
    if (lastTop === undefined || reason === 'excluded' || reason === 'unpacked') return;
    if (tops.length < 2 && tops[0] !== lastTop) facts.tops = [...tops, lastTop];
  }

  warning(): Problem | undefined {
    const { dropped, tops: [one = '', other] = [] } = this.facts;
    const what: string[] = [];
    if (dropped?.count === 1) what.push(`left nothing of the path ${dropped.first}`);
    else if (dropped) what.push(`left nothing of the paths of ${dropped.count} files, such as ${dropped.first}`);
    if (other !== undefined) what.push(`merged different folders, such as ${quote(one)} and ${quote(other)}`);
    if (what.length === 0) return undefined;
    const advice = 'Check that the archive has one folder around all of its files, or exclude those outside it.';
    return { code: 'files_stripped', message: `stripComponents ${what.join(', and ')}. ${advice}` };
  }

  /** Globs are matched after stripping, when this file has no path. So its whole path and its name stand in for that. */
  private isWanted(originalPath: string): boolean {
    const files = [originalPath, splitKey(originalPath).name].map((path) => ({ type: 'file' as const, path }));
    if (files.some(this.isExcluded)) return false;
    const mayHoldFiles = Boolean(this.settings.nestedDepth) && hasArchiveName(originalPath);
    return mayHoldFiles || !files.every(this.isNotIncluded);
  }
}
