/**
 * Tells of each object that is deleted from the inbox or the output, or hidden there behind a delete marker.
 * Gives a function that deletes without telling, for what a user does.
 */
export function watchDeletes(s3, onDelete) {
  const deleteUnseen = s3.DeleteObject.bind(s3);
  s3.DeleteObject = (input) => {
    const { Bucket: bucket, Key: key, VersionId } = input;
    const { objects, versions } = s3.bucket(bucket);
    const object = VersionId ? versions.get(key)?.find(({ versionId }) => versionId === VersionId) : objects.get(key);
    const answer = deleteUnseen(input);
    if (bucket !== 'state' && object?.body) onDelete({ bucket, key, object, isForGood: VersionId !== undefined });
    return answer;
  };
  return deleteUnseen;
}
