// Pruning deletes the files that an upload lacks. These are the cases in which compression or an inner archive makes an
// upload only seem to lack them.
import { hasArchiveName, nameOfContent } from '../../archive/index.js';
import { type Entry, MAX_NESTED_DEPTH } from '../../contract/index.js';
import { isStrippedAway } from '../jobs/entries.js';
import { isExcludedFile } from '../jobs/lines.js';
import { quote } from '../jobs/problems.js';
import type { Account, ConcludedJob } from '../jobs/record.js';
import type { Sparing } from '../output/archive-paths.js';
import { MAX_KEY_BYTES } from '../s3/address.js';

export function sparingOf(job: ConcludedJob): Sparing {
  const anyName = job.plan.nesting?.anyName === true;
  return { hiddenBy: (entry) => hiddenBy(entry, anyName), doubt: doubtAbout(job) };
}

/** Notes what a line of the manifest shows of how the upload was wrapped. */
export function noteWrapping(account: Account, entry: Entry): void {
  const { type, reason, container, path, originalPath = path } = entry;
  // The content of a compressed file lies beside that file, and the entries of an archive lie under its name.
  if (container !== undefined && originalPath.startsWith(`${container}/`)) account.hasInnerArchive = true;
  if (reason === 'unpacked') account.hasStrippedArchive ||= isStrippedAway(entry);
  else if (type === 'file' && path !== '') {
    const top = path.slice(0, path.slice(0, MAX_KEY_BYTES).indexOf('/') + 1);
    account.topFolder = (account.topFolder ?? top) === top ? top : '';
  }
}

/** Two mistakes of senders give a sound upload that has none of the paths that it should have. */
function doubtAbout({ plan, conclusion: { account = {} } }: ConcludedJob): Sparing['doubt'] {
  // A `tar | gzip` that has failed gives such a file.
  if (plan.isLoneFile && !account.hasInnerArchive) {
    return { spares: () => true, why: 'the upload is one compressed file, and not an archive' };
  }
  const { hasStrippedArchive, topFolder } = account;
  if (!hasStrippedArchive || !topFolder) return undefined;
  const why = `they lie outside ${quote(topFolder)}, which holds all of the upload's files. If the archive was wrapped in another by mistake, send it again as it was, or raise stripComponents`;
  return { spares: (path) => !path.startsWith(topFolder), why };
}

type Hidden = ReturnType<Sparing['hiddenBy']>;

/** With `anyName`, an entry of the upload itself may be an archive whatever its name. */
function hiddenBy(entry: Entry, anyName: boolean): Hidden {
  const { path, status, container } = entry;
  const isUnopened = isExcludedFile(entry) && (hasArchiveName(path) || (anyName && container === undefined));
  const hidden = isUnopened ? contentOf(path) : [];
  if (container === undefined || path !== nameOfContent(container)) return hidden;
  // A failed `tar | gzip` leaves a lone compressed file where an archive was.
  hidden.push({ path: container, isFolder: true });
  return status === 'extracted' && hasArchiveName(path) ? [...hidden, ...contentOf(path)] : hidden;
}

/** All that an inner archive could unpack to: `a.zip.gz/…`, `a.zip` and `a.zip/…` for `a.zip.gz`. */
function contentOf(archive: string): Hidden {
  const hidden: Hidden = [];
  // Each level of nesting takes at most one suffix off a name.
  for (let level = 0, name = archive; level < MAX_NESTED_DEPTH; level++) {
    hidden.push({ path: name, isFolder: true });
    const content = nameOfContent(name);
    if (content !== name) hidden.push({ path: content, isFolder: false });
    if (content === name || !hasArchiveName(content)) break;
    name = content;
  }
  return hidden;
}
