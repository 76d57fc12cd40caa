"""The paper's algorithms as protocols in which sites exchange messages with neighbours only."""
