"""A lab's work over days: where each subject's files are kept, and training anew from them."""
